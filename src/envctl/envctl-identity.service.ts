import { Injectable, type OnModuleInit } from '@nestjs/common';
import { HubIdentity } from '../database/hub-identity.js';
import { Problem } from '../http/problem.js';
import { VaultService } from '../keys/vault.service.js';
import { randomHexKey } from '../wire/secrets.js';
import { EnvctlSettings } from './envctl.settings.js';
import { MemberKeys } from './wire/keys.js';

/** The hub's identity as a team member. */
@Injectable()
export class EnvctlIdentityService implements OnModuleInit {
  private loaded?: MemberKeys;

  constructor(
    private readonly vault: VaultService,
    private readonly hub: HubIdentity,
    private readonly settings: EnvctlSettings,
  ) {}

  async onModuleInit(): Promise<void> {
    if (this.isOn)
      this.loaded = new MemberKeys(Buffer.from(await this.vault.hubSecret('envctl-seed', randomHexKey()), 'hex'));
  }

  get isOn(): boolean {
    return this.settings.port !== 'off';
  }

  get name(): string {
    return this.hub.nodeId;
  }

  get keys(): MemberKeys {
    return this.require();
  }

  require(): MemberKeys {
    if (!this.loaded) throw new Problem(409, 'envctl_off', 'envctl is off. Set HANDFAST_ENVCTL_PORT, usually to 7834.');
    return this.loaded;
  }
}
