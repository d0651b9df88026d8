import { createServer, type Socket } from 'node:net';
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { HubSettings } from '../config/hub.settings.js';
import { HttpServer } from '../http/http-server.js';
import { listen } from '../http/listen.js';
import { FramedSocket } from '../links/framed-socket.js';
import { SHUTDOWN } from '../links/link.js';
import { PendingHandshakes } from '../links/pending-handshakes.js';
import { S2sSessionContext } from './s2s-session.context.js';
import { S2sSession } from './s2s-session.js';

@Injectable()
export class S2sListener implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly server = createServer({ allowHalfOpen: true }, (socket) => this.accept(socket));
  private readonly pendingHandshakes: PendingHandshakes<FramedSocket>;

  constructor(
    private readonly context: S2sSessionContext,
    private readonly hubSettings: HubSettings,
    private readonly http: HttpServer,
  ) {
    this.pendingHandshakes = new PendingHandshakes(context.settings.maxStrangersPerAddress);
    this.server.maxConnections = hubSettings.maxConnections;
  }

  async onApplicationBootstrap(): Promise<void> {
    const { port, host = this.hubSettings.host } = this.context.settings;
    if (port === 'off') return;
    this.http.ports.s2s = await listen(this.server, { host, port, setting: 'HANDFAST_S2S_PORT' });
    this.context.log.info(`S2S engines connect to ${host} port ${this.http.ports.s2s}`);
  }

  /** The core closes the authenticated connections. */
  onModuleDestroy(): void {
    this.server.close();
    for (const stranger of this.pendingHandshakes.strangers) void stranger.close(SHUTDOWN);
  }

  private accept(raw: Socket): void {
    const { settings, clock, audit } = this.context;
    const socket = new FramedSocket(raw, settings, this.hubSettings, clock);
    const entry = this.pendingHandshakes.enter(socket, socket.address);
    if (typeof entry === 'function') return socket.listen(new S2sSession(socket, this.context, entry));
    audit.refused({ action: 's2s.hello', ...entry, address: socket.address });
    raw.destroy();
  }
}
