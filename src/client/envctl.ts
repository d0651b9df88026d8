import type * as envctl from '../envctl/wire/api.js';
import type { Page } from '../wire/api.js';
import { type Paging, route, type Transport } from './transport.js';

type Call = Transport['call'];

// The hub itself gives up on a silent peer, and says why.
const longTimeout = () => AbortSignal.timeout(600_000);

const teamPath = (team: string) => route`/envctl/teams/${team}`;
const environmentPath = (team: string, environment: string) => teamPath(team) + route`/environments/${environment}`;

export const envctlApi = (call: Call) => ({
  teams: (query: Paging = {}) => call<Page<envctl.TeamDocument>>('GET', '/envctl/teams', { query }),
  team: (team: string) => call<envctl.TeamDocument>('GET', teamPath(team)),
  create: (name: string, options: { approvals?: envctl.Approvals } = {}) =>
    call<envctl.TeamDocument>('POST', '/envctl/teams', { body: { name, ...options } }),
  update: (team: string, body: { approvals: envctl.Approvals }) =>
    call<envctl.TeamDocument>('PATCH', teamPath(team), { body }),
  join: (code: string, peerId: string, options: { approvals?: envctl.Approvals } = {}) =>
    call<envctl.TeamDocument>('POST', '/envctl/join', { body: { code, peerId, ...options }, signal: longTimeout() }),
  forget: (team: string) => call<undefined>('DELETE', teamPath(team)),
  invite: (team: string, body: envctl.NewInvite) =>
    call<{ code: string; expiresAt: string }>('POST', `${teamPath(team)}/invites`, { body }),
  proposals: (team: string, query: Paging = {}) =>
    call<Page<envctl.ProposalDocument>>('GET', `${teamPath(team)}/proposals`, { query }),
  propose: (team: string, body: envctl.TeamChange) =>
    call<envctl.ProposalDocument>('POST', `${teamPath(team)}/proposals`, { body }),
  decide: (team: string, hash: string, decision: 'approve' | 'deny') =>
    call<envctl.ProposalDocument>('POST', teamPath(team) + route`/proposals/${hash}/${decision}`),
  variables: (team: string, environment: string) =>
    call<envctl.VariablesDocument>('GET', `${environmentPath(team, environment)}/variables`),
  set: (team: string, environment: string, key: string, value: string) =>
    call<{ key: string }>('PUT', environmentPath(team, environment) + route`/variables/${key}`, { body: { value } }),
  unset: (team: string, environment: string, key: string) =>
    call<undefined>('DELETE', environmentPath(team, environment) + route`/variables/${key}`),
  import: (team: string, environment: string, text: string) =>
    call<envctl.ImportDocument>('POST', `${environmentPath(team, environment)}/import`, { body: { text } }),
  planReset: (team: string, environment: string, peerId?: string) =>
    call<envctl.ResetPlanDocument>('GET', `${environmentPath(team, environment)}/reset`, { query: { peerId } }),
  reset: (team: string, environment: string, body: envctl.ResetOptions = {}) =>
    call<undefined>('POST', `${environmentPath(team, environment)}/reset`, { body }),
  request: (team: string, environment: string, peerId: string) =>
    call<envctl.VariablesDocument>('POST', `${environmentPath(team, environment)}/request`, {
      body: { peerId },
      signal: longTimeout(),
    }),
});
