import { WsAdapter } from '@nestjs/platform-ws';
import type { Server as HttpServer } from 'node:http';
import { type ServerOptions, WebSocketServer } from 'ws';

/** For the hub's one gateway, which checks paths and reads its sockets itself. */
export class RawWsAdapter extends WsAdapter {
  /** The stock adapter needs a path that is fixed in the source, and hangs up on any other without a word. */
  override create(_port: number, options?: ServerOptions): WebSocketServer {
    const server = new WebSocketServer({ ...options, noServer: true });
    (this.httpServer as HttpServer).on('upgrade', (request, socket, head) => {
      try {
        server.handleUpgrade(request, socket, head, (client) => server.emit('connection', client, request));
      } catch (error) {
        this.logger.error(error);
        socket.destroy();
      }
    });
    return server;
  }

  /** The stock adapter would also parse each frame as JSON, and let handlers overlap. */
  override bindMessageHandlers(): void {
    // Nothing is bound, on purpose.
  }
}
