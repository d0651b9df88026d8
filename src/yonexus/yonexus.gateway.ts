import type { IncomingMessage } from 'node:http';
import type { OnModuleDestroy } from '@nestjs/common';
import { type OnGatewayConnection, type OnGatewayInit, WebSocketGateway, WebSocketServer } from '@nestjs/websockets';
import type { VerifyClientCallbackAsync, WebSocketServer as Server } from 'ws';
import { HubSettings } from '../config/hub.settings.js';
import { BackgroundService } from '../database/background.service.js';
import { clientAddress } from '../http/client-address.js';
import { HttpServer } from '../http/http-server.js';
import { Problem } from '../http/problem.js';
import { SHUTDOWN } from '../links/link.js';
import { PendingHandshakes } from '../links/pending-handshakes.js';
import { quote } from '../wire/text.js';
import { ClientSocket, CLOSE, YonexusSocket } from './client-socket.js';
import { YonexusSessionContext } from './yonexus-session.context.js';
import { YonexusSession } from './yonexus-session.js';
import { YonexusError } from './wire/frames.js';
import { pathOf, WRONG_PATH } from './wire/path.js';

/** A socket closes after any error, which is all there is to do about it. */
const ignore = () => undefined;

type UpgradeAnswer = Parameters<VerifyClientCallbackAsync>[1];

@WebSocketGateway({ WebSocket: YonexusSocket })
export class YonexusGateway implements OnGatewayInit, OnGatewayConnection, OnModuleDestroy {
  @WebSocketServer() private readonly server?: Server;
  private readonly pendingHandshakes: PendingHandshakes<ClientSocket>;

  constructor(
    private readonly context: YonexusSessionContext,
    private readonly hubSettings: HubSettings,
    background: BackgroundService,
    http: HttpServer,
  ) {
    http.ports.yonexusPath = context.settings.paths[0];
    this.pendingHandshakes = new PendingHandshakes(context.settings.maxStrangersPerAddress);
    background.every('Pinging Yonexus clients', context.settings.pingSeconds * 1000, () => {
      for (const socket of this.server?.clients ?? []) socket.ping();
      return Promise.resolve();
    });
  }

  afterInit(server: Server): void {
    server.options.maxPayload = this.context.settings.maxFrameBytes;
    server.options.verifyClient = ({ req }: { req: IncomingMessage }, answer: UpgradeAnswer) =>
      this.checkPath(req, answer);
  }

  handleConnection(socket: YonexusSocket, request: IncomingMessage): void {
    const address = clientAddress(request, this.hubSettings.trustedProxies);
    const channel = new ClientSocket(socket, request.socket, address, this.hubSettings, this.context.clock);

    socket.on('error', ignore);
    const entry = this.pendingHandshakes.enter(channel, address);
    if (typeof entry === 'function') {
      new YonexusSession(channel, this.context, entry);
      return;
    }
    this.context.audit.refused({ action: 'yonexus.handshake', ...entry, address });
    channel.sendError(new YonexusError('RATE_LIMITED', entry.detail));
    void channel.close(CLOSE.tryAgain, entry);
  }

  /** The core closes the authenticated sockets. */
  onModuleDestroy(): void {
    for (const channel of this.pendingHandshakes.strangers) void channel.close(CLOSE.goingAway, SHUTDOWN);
  }

  private checkPath(request: IncomingMessage, answer: UpgradeAnswer): void {
    const { settings, audit } = this.context;
    const path = pathOf(request.url ?? '/');
    if (settings.paths.includes(path)) return answer(true);

    const detail = `There is no WebSocket at ${quote(path)}. Connect to ${settings.paths.join(' or ')}, or add this path to the hub's HANDFAST_YONEXUS_PATH.`;
    const address = clientAddress(request, this.hubSettings.trustedProxies);
    audit.refused({ action: 'yonexus.handshake', reason: WRONG_PATH, detail, address });
    const problem = new Problem(404, WRONG_PATH, detail);
    answer(false, problem.status, JSON.stringify(problem.toDocument()), { 'Content-Type': 'application/problem+json' });
  }
}
