import { HEALTH_CHECK, PUSH, UNANSWERED } from '../../s2s/wire/commands.js';
import { S2sError } from '../../s2s/wire/errors.js';
import type { Envelope } from '../../s2s/wire/frames.js';
import { isJsonObject, type JsonObject } from '../../wire/json-text.js';
import { VERSION } from '../../wire/version.js';
import { HandledOnce } from '../handled-once.js';
import type { EngineHandlers, ReceivedCommand } from './types.js';

type Handler = (payload: JsonObject, command: ReceivedCommand) => unknown;

const extra = (returned: unknown) => (isJsonObject(returned) ? returned : {});

/** Turns the hub's requests into calls of the engine's handlers, and their results into answers. */
export class Responder {
  private readonly once = new HandledOnce<unknown>();

  constructor(private readonly handlers: EngineHandlers) {}

  abandon(): void {
    this.once.abandon();
  }

  /** Undefined where no answer is due. */
  async answer({ id, type, payload }: Envelope): Promise<{ type: string; payload: JsonObject } | undefined> {
    const { health, shutdown, pause, configBump, sweep } = this.handlers;
    // A health check skips the queue, so that a long command does not make the engine look dead.
    if (type === HEALTH_CHECK) {
      return {
        type: 's2s.health.ack',
        payload: { role: 'engine', version: VERSION, uptime_s: Math.floor(process.uptime()), ...(await health?.()) },
      };
    }
    if (type === PUSH) return { type: 's2s.ack', payload: await this.command(payload) };
    const handler = new Map<string, ((payload: JsonObject) => unknown) | undefined>([
      ['s2s.engine.shutdown', shutdown],
      ['s2s.engine.pause', pause],
      ['s2s.config.bump', configBump],
      ['s2s.broadcast.sweep', sweep],
    ]).get(type);
    if (!handler) throw new S2sError('unsupported_type', `The engine has no handler for ${type}.`);
    const returned = await this.once.run(`frame ${id}`, () => handler(payload));
    return UNANSWERED.includes(type)
      ? undefined
      : { type: 's2s.ack', payload: { ok: true, since_ts: payload.since_ts, ...extra(returned) } };
  }

  private async command({ cmd_type, idem_key, payload }: JsonObject): Promise<JsonObject> {
    const command = { type: String(cmd_type), idemKey: String(idem_key) };
    const rpcs = new Map(Object.entries(this.handlers.rpcs ?? {}) as [string, Handler][]);
    const handler = rpcs.get(command.type) ?? this.handlers.command;
    if (!handler) throw new S2sError('unsupported_type', `The engine has no handler for ${command.type}.`);
    const key = `command ${command.idemKey}`;
    const duplicate = this.once.has(key);
    return { accepted: true, duplicate, ...extra(await this.once.run(key, () => handler(extra(payload), command))) };
  }
}
