import type { AdminRpcs, ServerRequests } from '../../s2s/wire/commands.js';
import type { ReconnectOptions } from '../reconnecting-client.js';

type Returned = object | undefined | Promise<object | undefined>;

export interface ReceivedCommand {
  type: string;
  /** The same when the hub sends the command again, so a handler can recognise it after a restart. */
  idemKey: string;
}

/** Handlers for the hub's requests. What one returns is added to its answer, and what it throws becomes an error answer. */
export interface EngineHandlers {
  health?: () => Returned;
  shutdown?: (payload: ServerRequests['s2s.engine.shutdown']) => unknown;
  pause?: (payload: ServerRequests['s2s.engine.pause']) => unknown;
  configBump?: (payload: ServerRequests['s2s.config.bump']) => unknown;
  sweep?: (payload: ServerRequests['s2s.broadcast.sweep']) => unknown;
  /** The four admin RPCs. */
  rpcs?: { [Type in keyof AdminRpcs]?: (payload: AdminRpcs[Type], command: ReceivedCommand) => unknown };
  /** Any other command. */
  command?: (payload: Record<string, unknown>, command: ReceivedCommand) => unknown;
}

export interface EngineKey {
  keyId: string;
  /** Base64, as the hub gave it. */
  secret: string;
}

export interface EngineClientOptions extends ReconnectOptions, EngineKey {
  /** 127.0.0.1 by default. */
  host?: string;
  /** 4321 by default. */
  port?: number;
  peerId: string;
  handlers?: EngineHandlers;
  /** The hub's HANDFAST_S2S_MAX_FRAME_BYTES; 65,536 by default. */
  maxFrameBytes?: number;
  /** How many pushes may wait for their ack; 10,000 by default. */
  maxUnconfirmed?: number;
}

export interface PushOptions {
  /** With a key of your own, pushing again is safe even after this process has restarted. */
  idemKey?: string;
  /** Lower comes first; 100 by default. */
  priority?: number;
  /** Seconds since 1970. */
  dueAt?: number;
  correlationId?: string;
}

export interface PushResult {
  cmdId: number;
  duplicate: boolean;
  status: string;
}
