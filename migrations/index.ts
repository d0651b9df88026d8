import { Core1797700000000 } from './1797700000000-core.js';
import { FederationLedger1797700001000 } from './1797700001000-federation-ledger.js';
import { LinksAndMessages1797700002000 } from './1797700002000-links-and-messages.js';
import { Yonexus1797700003000 } from './1797700003000-yonexus.js';
import { FederationLinks1797700004000 } from './1797700004000-federation-links.js';
import { S2s1797700005000 } from './1797700005000-s2s.js';
import { Delivery1797700006000 } from './1797700006000-delivery.js';
import { Freeq1797700007000 } from './1797700007000-freeq.js';
import { Envctl1797700008000 } from './1797700008000-envctl.js';
import { IdentityAndAuthority1797800000000 } from './1797800000000-identity-and-authority.js';
import { FederationUrls1797900000000 } from './1797900000000-federation-urls.js';
import { EnvctlForks1797920000000 } from './1797920000000-envctl-forks.js';
import { FreeqNicks1797930000000 } from './1797930000000-freeq-nicks.js';
import { Consumers1797940000000 } from './1797940000000-consumers.js';
import { Fleets1798000000000 } from './1798000000000-fleets.js';
import { HttpPeers1798000001000 } from './1798000001000-http-peers.js';
import { Failover1798100000000 } from './1798100000000-failover.js';
import { HealthAndRetention1798200000000 } from './1798200000000-health-and-retention.js';
import { ReceiptRuns1798300000000 } from './1798300000000-receipt-runs.js';

/** A migration that has been released is never edited; a change is a new one at the end. */
export const MIGRATIONS = [
  Core1797700000000,
  FederationLedger1797700001000,
  LinksAndMessages1797700002000,
  Yonexus1797700003000,
  FederationLinks1797700004000,
  S2s1797700005000,
  Delivery1797700006000,
  Freeq1797700007000,
  Envctl1797700008000,
  IdentityAndAuthority1797800000000,
  FederationUrls1797900000000,
  EnvctlForks1797920000000,
  FreeqNicks1797930000000,
  Consumers1797940000000,
  Fleets1798000000000,
  HttpPeers1798000001000,
  Failover1798100000000,
  HealthAndRetention1798200000000,
  ReceiptRuns1798300000000,
];
