import { addAudit } from './commands/audit.js';
import { addConnect } from './commands/connect.js';
import { addConsumers } from './commands/consumers.js';
import { addEnrolments } from './commands/enrolments.js';
import { addEnvctl } from './commands/envctl.js';
import { addEvents } from './commands/events.js';
import { addFederation } from './commands/federation.js';
import { addFreeq } from './commands/freeq.js';
import { addKeys } from './commands/keys.js';
import { addMaintenance } from './commands/maintenance.js';
import { addMessages } from './commands/messages.js';
import { addPairings } from './commands/pairings.js';
import { addPanic } from './commands/panic.js';
import { addPeers } from './commands/peers.js';
import { addRoutes } from './commands/routes.js';
import { addCommands, addEngine } from './commands/s2s.js';
import { addServe } from './commands/serve.js';
import { addStatus } from './commands/status.js';
import { addTokens } from './commands/tokens.js';
import { addWebhooks } from './commands/webhooks.js';

export const COMMANDS = [
  addServe,
  addStatus,
  addPeers,
  addEnrolments,
  addKeys,
  addTokens,
  addEvents,
  addConsumers,
  addMessages,
  addWebhooks,
  addRoutes,
  addPairings,
  addConnect,
  addAudit,
  addPanic,
  addFederation,
  addEngine,
  addCommands,
  addFreeq,
  addEnvctl,
  addMaintenance,
];
