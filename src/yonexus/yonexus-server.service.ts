import { Injectable } from '@nestjs/common';
import { Problem } from '../http/problem.js';
import { LinksService } from '../links/links.service.js';
import { MessagesService } from '../messages/messages.service.js';
import { LogService } from '../observability/log.service.js';
import { malformed, parseFrame, YonexusError } from './wire/frames.js';
import { RuleRegistry } from './wire/rules.js';
import { YONEXUS } from './yonexus.settings.js';

/** The API for plugins, under the names that Yonexus.Server uses for its own API. */
@Injectable()
export class YonexusServer {
  constructor(
    readonly ruleRegistry: RuleRegistry,
    private readonly messages: MessagesService,
    private readonly links: LinksService,
    private readonly log: LogService,
  ) {}

  /** Resolves with the message's id. It fails with CLIENT_OFFLINE unless `queue` is set. */
  async sendRuleMessageToClient(
    identifier: string,
    rule: string,
    content: string,
    { queue = false } = {},
  ): Promise<string> {
    if (typeof content !== 'string') throw malformed('content must be a string. Use JSON.stringify for other values.');
    try {
      return (
        await this.messages.send(identifier, { type: rule, payload: JSON.stringify(content), queue, mayControl: false })
      ).id;
    } catch (error) {
      throw error instanceof Problem && error.code === 'peer_offline'
        ? new YonexusError('CLIENT_OFFLINE', error.message)
        : error;
    }
  }

  async sendMessageToClient(identifier: string, message: string): Promise<string> {
    const frame = parseFrame(message, false);
    if ('type' in frame) throw malformed('builtin is reserved.');
    return this.sendRuleMessageToClient(identifier, frame.rule, frame.content);
  }

  /** For clients that authenticate on this replica. */
  onClientAuthenticated(listener: (identifier: string) => unknown): void {
    this.links.onOpen(({ protocol, peerId }) => {
      if (protocol !== YONEXUS) return;
      // The link is being opened, and must neither wait for the listener nor fail with it.
      Promise.resolve(peerId)
        .then(listener)
        .catch((error: unknown) => this.log.error('An onClientAuthenticated listener failed.', error, { peerId }));
    });
  }
}
