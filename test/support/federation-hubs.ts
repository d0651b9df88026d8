import { createDatabase } from './database.js';
import { FederationNode, SYNC_PATH, UNLIMITED } from './federation-node.js';
import { HubProcess } from './hub-process.js';

export const startNode = async (id: string, env = {}) =>
  HubProcess.start({ HANDFAST_NODE_ID: id, DATABASE_URL: await createDatabase(), ...env });

export async function link(from: HubProcess, to: HubProcess, settings: object) {
  const common = { origins: ['*'], ...UNLIMITED };
  const { key } = await FederationNode.join(to, from.env.HANDFAST_NODE_ID, common);
  await FederationNode.join(
    from,
    to.env.HANDFAST_NODE_ID,
    { url: to.url + SYNC_PATH, ...common, ...settings },
    { key: { secret: key } },
  );
}
