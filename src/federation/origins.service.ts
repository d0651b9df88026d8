import { Injectable, type OnModuleInit } from '@nestjs/common';
import type { KeyObject } from 'node:crypto';
import { type Actor, AuditService } from '../audit/audit.service.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { DatabaseService } from '../database/database.service.js';
import { HubIdentity } from '../database/hub-identity.js';
import { SignalService } from '../database/signal.service.js';
import { Problem } from '../http/problem.js';
import { publicKeyFromHex } from '../wire/ed25519.js';
import { quote } from '../wire/text.js';
import type { OriginEntity } from './entities/origin.entity.js';
import { NodeKey } from './node-key.js';
import { OriginRepository } from './origin.repository.js';

const TOPIC = 'federation-origins';

export interface OriginKeys {
  keys: readonly KeyObject[];
  required: boolean;
}

const UNREGISTERED: OriginKeys = { keys: [], required: false };

/** The public keys with which origins sign their items in full. */
@Injectable()
export class OriginsService implements OnModuleInit {
  private byNode = new Map<string, OriginKeys>();
  private loadedFrom = '';
  private readonly refresh: () => Promise<void>;

  constructor(
    private readonly repository: OriginRepository,
    access: AccessSyncService,
    private readonly database: DatabaseService,
    private readonly signals: SignalService,
    private readonly audit: AuditService,
    identity: HubIdentity,
    nodeKey: NodeKey,
  ) {
    this.refresh = access.registerCache(TOPIC, async () => {
      const origins = await this.list();
      if (JSON.stringify(origins) === this.loadedFrom) return;
      this.loadedFrom = JSON.stringify(origins);
      this.byNode = new Map(
        origins.map(({ nodeId, publicKeys, required }) => [
          nodeId,
          { keys: publicKeys.map(publicKeyFromHex), required },
        ]),
      );
      const own = this.keysOf(identity.nodeId);
      this.byNode.set(identity.nodeId, { ...own, keys: [nodeKey.publicKey, ...own.keys] });
    });
  }

  onModuleInit(): Promise<void> {
    return this.refresh();
  }

  keysOf(nodeId: string): OriginKeys {
    return this.byNode.get(nodeId) ?? UNREGISTERED;
  }

  list(): Promise<OriginEntity[]> {
    return this.repository.findAll();
  }

  async set(actor: Actor, origin: OriginEntity): Promise<void> {
    await this.database.transaction(async (transaction) => {
      await this.repository.save(transaction, origin);
      const detail = `${quote(origin.nodeId)}: full signatures ${origin.required ? 'required' : 'optional'}; keys ${origin.publicKeys.join(', ') || 'none'}.`;
      await this.audit.record(transaction, actor, { action: 'federation.origin.set', detail });
    });
    await this.signals.raise(TOPIC);
  }

  async remove(actor: Actor, nodeId: string): Promise<void> {
    await this.database.transaction(async (transaction) => {
      if (!(await this.repository.delete(transaction, nodeId)))
        throw Problem.notFound(`origin ${quote(nodeId)}`, 'federation/origins');
      await this.audit.record(transaction, actor, { action: 'federation.origin.remove', detail: quote(nodeId) });
    });
    await this.signals.raise(TOPIC);
  }
}
