import { Injectable } from '@nestjs/common';
import { collectDefaultMetrics, Counter, Gauge, Histogram, type Metric, Registry } from 'prom-client';
import { coalesce, finishesWithin } from '../wire/async.js';

/** Prometheus gives up on a scrape after 10 s by default, and a database that hangs must not cost it every metric. */
export const READ_WITHIN_MS = 6000;

type Labels = Record<string, string>;

let processRegistry: Registry | undefined;

/** They cannot be stopped, so they are made once. Otherwise each hub that had run in this process would stay in memory. */
function metricsOfProcess(): Metric[] {
  // The default precision of 10 ms keeps an idle process waking up.
  if (!processRegistry)
    collectDefaultMetrics({ register: (processRegistry = new Registry()), eventLoopMonitoringPrecision: 250 });
  const registry = processRegistry;
  return registry.getMetricsAsArray().flatMap(({ name }) => registry.getSingleMetric(name) ?? []);
}

/** Prometheus metrics. Label values must come from a fixed set, never from a peer. */
@Injectable()
export class MetricsService {
  readonly registry = new Registry();

  constructor() {
    for (const metric of metricsOfProcess()) this.registry.registerMetric(metric);
  }

  counter(name: string, help: string, labelNames: string[] = []): Counter {
    return new Counter({ name: `handfast_${name}_total`, help, labelNames, registers: [this.registry] });
  }

  seconds(name: string, help: string, labelNames: string[] = []): Histogram {
    const buckets = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10];
    return new Histogram({ name: `handfast_${name}_seconds`, help, labelNames, buckets, registers: [this.registry] });
  }

  /** A gauge that is read at each scrape. It has no samples while `read` fails or is late, as it does without a database. */
  gauge(
    name: string,
    help: string,
    labelNames: string[],
    read: () => [Labels, number][] | Promise<[Labels, number][]>,
  ): void {
    const readOnce = coalesce(async () => read());
    new Gauge({
      name: `handfast_${name}`,
      help,
      labelNames,
      registers: [this.registry],
      async collect() {
        const reading = readOnce().catch(() => []);
        const samples = (await finishesWithin(READ_WITHIN_MS, reading)) ? await reading : [];
        this.reset();
        if (labelNames.length === 0) this.remove();
        for (const [labels, value] of samples) this.set(labels, value);
      },
    });
  }
}
