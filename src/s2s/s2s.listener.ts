import { createServer, type Socket } from 'node:net';
import { Injectable, type OnApplicationBootstrap, type OnModuleDestroy } from '@nestjs/common';
import { HubSettings } from '../config/hub-settings.js';
import { HttpServer } from '../http/http-server.js';
import { listen } from '../http/listen.js';
import { FramedSocket } from '../links/framed-socket.js';
import { SHUTDOWN } from '../links/link.js';
import { Lobby } from '../links/lobby.js';
import { SessionServices } from './services.js';
import { Session } from './session.js';

@Injectable()
export class S2sListener implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly server = createServer({ allowHalfOpen: true }, (socket) => this.accept(socket));
  private readonly lobby: Lobby<FramedSocket>;

  constructor(
    private readonly services: SessionServices,
    private readonly hubSettings: HubSettings,
    private readonly http: HttpServer,
  ) {
    this.lobby = new Lobby(services.settings.maxStrangersPerAddress);
    this.server.maxConnections = hubSettings.maxConnections;
  }

  async onApplicationBootstrap(): Promise<void> {
    const { port, host = this.hubSettings.host } = this.services.settings;
    if (port === 'off') return;
    this.http.ports.s2s = await listen(this.server, { host, port, setting: 'HANDFAST_S2S_PORT' });
    this.services.log.info(`S2S engines connect to ${host} port ${this.http.ports.s2s}`);
  }

  /** The core closes the authenticated ones. */
  onModuleDestroy(): void {
    this.server.close();
    for (const stranger of this.lobby.strangers) void stranger.close(SHUTDOWN);
  }

  private accept(raw: Socket): void {
    const { settings, clock, audit } = this.services;
    const socket = new FramedSocket(raw, settings, this.hubSettings, clock);
    const entry = this.lobby.enter(socket, socket.address);
    if (typeof entry === 'function') return socket.listen(new Session(socket, this.services, entry));
    audit.refused({ action: 's2s.hello', ...entry, address: socket.address });
    raw.destroy();
  }
}
