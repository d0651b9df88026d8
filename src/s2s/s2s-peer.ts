import { randomBytes } from 'node:crypto';
import { choice, line, listOf, Optional, type Rule, wholeNumber } from '../http/fields.js';
import type { KeyKind } from '../keys/keyring.js';
import type { Peer } from '../peers/peer.js';
import { isNetwork } from '../wire/networks.js';
import { type DialectName, DIALECTS } from './wire/frames.js';
import { secretBytes } from './wire/hello.js';

const network: Rule = {
  expected: 'an address or a range such as 10.0.0.0/8',
  accepts: isNetwork,
  schema: { type: String },
};

export class S2sPeerSettings {
  @Optional(choice(DIALECTS), '`spec` by default.') dialect?: DialectName;
  @Optional(line(), 'Where the engine runs. A twclone engine may also connect from this address.') host?: string;
  @Optional(wholeNumber(0, 65_535), 'Its port, for the record: the hub never dials.') port?: number;
  @Optional(listOf(network, 100), 'Where else a twclone engine may connect from, besides loopback.')
  allowedAddresses?: string[];
}

export type S2sPeer = Peer<S2sPeerSettings>;

export const dialectOf = ({ settings }: S2sPeer): DialectName => settings.dialect ?? 'spec';

export const S2S_KEY_KIND: KeyKind = {
  expected: 'base64 of 1 to 64 bytes',
  generate: () => randomBytes(32).toString('base64'),
  decode: secretBytes,
};
