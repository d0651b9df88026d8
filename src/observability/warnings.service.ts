import { Injectable } from '@nestjs/common';
import { DatabaseUnavailable } from '../database/errors.js';
import { coalesce, finishesWithin } from '../wire/async.js';
import { SEVERITY_OF, WARNING_CODES, type WarningCode, type WarningDocument } from '../wire/warnings.js';
import { LogService } from './log.service.js';
import { MetricsService, READ_WITHIN_MS } from './metrics.service.js';

/** A sentence alone concerns the hub as a whole. */
export type Finding = string | { subject: string; message: string };
type Check = () => Finding[] | Promise<Finding[]>;

export interface WarningsReport {
  warnings: WarningDocument[];
  /** The codes that could not be checked in full. */
  unknown: Set<WarningCode>;
}

const toWarning = (code: WarningCode, finding: Finding): WarningDocument => ({
  code,
  severity: SEVERITY_OF[code],
  ...(typeof finding === 'string' ? { subject: null, message: finding } : finding),
});

/** At most `limit` of them, in their order. Each code gets an equal share, so that thousands of one hide no other. */
export function shortList(warnings: WarningDocument[], limit: number): WarningDocument[] {
  const seen = new Map<WarningCode, number>();
  const ranked = warnings.map((warning, index) => {
    const rank = seen.get(warning.code) ?? 0;
    seen.set(warning.code, rank + 1);
    return { warning, index, rank };
  });
  const chosen = ranked.sort((a, b) => a.rank - b.rank).slice(0, limit);
  return chosen.sort((a, b) => a.index - b.index).map(({ warning }) => warning);
}

/** The one source of what needs an operator's attention, for `status`, the console and the metrics. */
@Injectable()
export class WarningsService {
  private readonly checks: { code: WarningCode; check: Check }[] = [];

  constructor(
    private readonly log: LogService,
    metrics: MetricsService,
  ) {
    metrics.gauge('warnings', 'The warnings that status shows, by their code.', ['code', 'severity'], async () => {
      const { warnings, unknown } = await this.report(READ_WITHIN_MS - 500);
      // A code that could not be checked has no sample, as 0 would say that all is well.
      return WARNING_CODES.filter((code) => !unknown.has(code)).map((code) => [
        { code, severity: SEVERITY_OF[code] },
        warnings.filter((warning) => warning.code === code).length,
      ]);
    });
  }

  /** `check` runs for each `status` and each scrape, never twice at once, and so has to be cheap. */
  register(code: WarningCode, check: Check): void {
    this.checks.push({ code, check: coalesce(async () => check()) });
  }

  /** Gravest first. A check that fails or is late becomes a warning itself, and hides no other. */
  async report(timeoutMs: number): Promise<WarningsReport> {
    const unknown = new Set<WarningCode>();
    const lists = await Promise.all(
      this.checks.map(async ({ code, check }) => {
        const findings = Promise.resolve(check());
        try {
          if (await finishesWithin(timeoutMs, findings)) return (await findings).map((each) => toWarning(code, each));
        } catch (error) {
          if (!(error instanceof DatabaseUnavailable)) this.log.error(`The check for ${code} failed.`, error);
        }
        unknown.add(code);
        return [];
      }),
    );
    const warnings = lists.flat();
    if (unknown.size > 0 && !warnings.some(({ code }) => code === 'database_unavailable')) {
      const message = `The hub could not check for ${[...unknown].join(', ')}, so it may be missing warnings. The database is too slow, or the hub's log has an error.`;
      warnings.push(toWarning('check_failed', message));
    }
    const order = ({ code }: WarningDocument) => WARNING_CODES.indexOf(code);
    return { warnings: warnings.sort((a, b) => order(a) - order(b)), unknown };
  }
}
