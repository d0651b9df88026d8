import { WsAdapter } from '@nestjs/platform-ws';

/** Gateways read their sockets themselves. The stock adapter would also parse each frame as JSON, and let handlers overlap. */
export class RawWsAdapter extends WsAdapter {
  override bindMessageHandlers(): void {
    // Nothing is bound, on purpose.
  }
}
