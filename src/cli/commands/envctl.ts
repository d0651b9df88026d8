import { type Command, Option } from 'commander';
import {
  APPROVALS,
  type Approvals,
  CHANGES,
  type NewInvite,
  type ProposalDocument,
  type TeamChange,
  type TeamDocument,
} from '../../envctl/wire/api.js';
import { contextOf } from '../context.js';
import { commaList, nameAndValue, seconds, subcommand } from '../options.js';
import { type Output, shortTime } from '../output.js';
import { addVariables } from './envctl-variables.js';

const approvalsOption = () =>
  new Option(
    '--approvals <who>',
    'who approves changes to the team; choose hub if any member runs the envctl daemon, which cannot approve',
  ).choices(APPROVALS);

function showMembers(out: Output, team: TeamDocument): void {
  out.result(team, () => {
    out.say(
      `The team ${team.name}${team.dissolved ? ' is dissolved. It had' : ' has'} the environments ${team.environments.join(', ')}.`,
      team.approvals === 'hub'
        ? "Its changes are approved by the hub's operator."
        : 'Its changes are approved by its members.',
    );
    out.table(
      team.members,
      {
        name: ({ name }) => name,
        role: ({ role }) => role,
        environments: ({ environments }) => environments.join(',') || null,
        fingerprint: ({ fingerprint }) => fingerprint,
      },
      'It has no members.',
    );
    out.warnings(team.warnings);
  });
}

function showOutcome(out: Output, proposal: ProposalDocument): void {
  const { status, summary, hash, approvedBy, approvalsRequired, hint } = proposal;
  const words = {
    committed: 'Committed',
    denied: 'Denied here',
    open: `Proposal ${hash.slice(0, 12)} has ${approvedBy.length} of ${approvalsRequired} approvals`,
  };
  out.done(proposal, `${words[status]}: ${summary}.`, ...(hint ? [hint] : []));
  if (status === 'committed' && proposal.action === 'remove_member')
    out.warnings([
      'envctl daemons give their values, including new ones, to any machine that can connect to them. Keep the removed machine off their network, and then change the secrets.',
    ]);
}

export function addEnvctl(program: Command): void {
  const envctl = subcommand(
    program,
    'envctl',
    'manage envctl teams and their variables',
    'envctl create shop --approvals hub',
    'envctl import shop dev shop.env',
  );

  subcommand(envctl, 'id', "show this hub's keys, for an invite", 'envctl id').action(async () => {
    const { hub, out } = contextOf(program);
    const { envctl: identity } = await hub.node();
    if (!identity) throw new Error('envctl is off. Set HANDFAST_ENVCTL_PORT, usually to 7834.');
    out.result(identity, () =>
      out.fields({
        Fingerprint: identity.fingerprint,
        'Public key': identity.publicKey,
        'Key hash': identity.pubkeyHash,
      }),
    );
  });

  subcommand(envctl, 'teams', 'list the teams that the hub holds', 'envctl teams').action(async () => {
    const { hub, out } = contextOf(program);
    await out.list(
      hub.envctl.teams,
      {
        team: ({ name }) => name,
        "hub's role": ({ hubRole, dissolved }) => (dissolved ? 'dissolved' : hubRole),
        members: ({ members }) => members.length,
        head: ({ headIndex }) => headIndex,
      },
      'The hub is in no team. Create one with: handfast envctl create NAME',
    );
  });

  subcommand(envctl, 'create <team>', 'create a team, with the hub as its admin', 'envctl create shop --approvals hub')
    .addOption(approvalsOption())
    .action(async (team: string, options: { approvals?: Approvals }) => {
      const { hub, out } = contextOf(program);
      showMembers(out, await hub.envctl.create(team, options));
    });

  subcommand(envctl, 'update <team>', 'choose who approves changes to a team', 'envctl update shop --approvals hub')
    .addOption(approvalsOption().makeOptionMandatory())
    .action(async (team: string, options: { approvals: Approvals }) => {
      const { hub, out } = contextOf(program);
      showMembers(out, await hub.envctl.update(team, options));
    });

  subcommand(
    envctl,
    'join <code> <peer>',
    "join a peer's team with an invite code",
    'envctl join K7M-Q2X-9HT laptop --approvals hub',
  )
    .addOption(approvalsOption())
    .action(async (code: string, peer: string, options: { approvals?: Approvals }) => {
      const { hub, out } = contextOf(program);
      showMembers(out, await hub.envctl.join(code, peer, options));
    });

  subcommand(envctl, 'members <team>', "list a team's members and environments", 'envctl members shop').action(
    async (team: string) => {
      const { hub, out } = contextOf(program);
      showMembers(out, await hub.envctl.team(team));
    },
  );

  subcommand(
    envctl,
    'invite <team> <name> [key-hash]',
    'invite a new member, identified by its key',
    'envctl invite shop laptop --public-key KEY --env dev,stage',
  )
    .option('--public-key <hex>', "the Ed25519 key from envctl whoami --verbose, in place of the key's SHA-256")
    .option('--role <role>', 'admin, member or reader', 'member')
    .option('--env <names>', "environments, separated by commas (default: the policy's)", commaList)
    .option('--expires <duration>', 'how long the invite is valid, such as 2h', seconds)
    .action(
      async (
        team: string,
        name: string,
        pubkeyHash: string | undefined,
        options: Pick<NewInvite, 'role' | 'publicKey'> & { env?: string[]; expires?: number },
      ) => {
        const { hub, out } = contextOf(program);
        const invite = await hub.envctl.invite(team, {
          name,
          pubkeyHash,
          publicKey: options.publicKey,
          role: options.role,
          environments: options.env,
          expiresInSeconds: options.expires,
        });
        out.done(
          invite,
          `The code is ${invite.code}. It works for that key alone, until ${shortTime(invite.expiresAt) ?? ''}.`,
          `On that machine, run: envctl project join --code ${invite.code}`,
        );
      },
    );

  subcommand(
    envctl,
    'propose <team> <action> [member]',
    `change the team: ${CHANGES.join(', ')}`,
    'envctl propose shop remove_member laptop',
    'envctl propose shop grant laptop --env prod',
    'envctl propose shop update_policy --set minApprovals=1',
  )
    .option('--role <role>', 'for change_role')
    .option('--env <names>', 'for grant, revoke, add_env and remove_env', commaList)
    .option(
      '--set <name=value>',
      'for update_policy: minApprovals, approvalThreshold, soloMode, defaultAccess or maxEnvSize',
      nameAndValue,
    )
    .action(
      async (
        team: string,
        action: TeamChange['action'],
        member: string | undefined,
        options: { role?: string; env?: string[]; set?: TeamChange['policy'] },
      ) => {
        const { hub, out } = contextOf(program);
        showOutcome(
          out,
          await hub.envctl.propose(team, {
            action,
            member,
            role: options.role,
            environments: options.env,
            policy: options.set,
          }),
        );
      },
    );

  subcommand(envctl, 'proposals <team>', 'list the changes that wait for approval', 'envctl proposals shop').action(
    async (team: string) => {
      const { hub, out } = contextOf(program);
      const proposals = await out.list(
        (query) => hub.envctl.proposals(team, query),
        {
          proposal: ({ hash }) => hash.slice(0, 12),
          by: ({ proposedBy }) => proposedBy,
          approvals: ({ approvedBy, approvalsRequired, status }) =>
            `${approvedBy.length} of ${approvalsRequired}${status === 'denied' ? ', denied here' : ''}`,
          change: ({ summary }) => summary,
        },
        'Nothing waits for approval.',
      );
      out.warnings([...new Set(proposals.flatMap(({ hint }) => hint ?? []))]);
    },
  );

  for (const decision of ['approve', 'deny'] as const) {
    subcommand(
      envctl,
      `${decision} <team> <proposal>`,
      `${decision} a proposal`,
      `envctl ${decision} shop 5c9e82bf842c`,
    ).action(async (team: string, hash: string) => {
      const { hub, out } = contextOf(program);
      showOutcome(out, await hub.envctl.decide(team, hash, decision));
    });
  }

  subcommand(envctl, 'forget <team>', "delete the hub's copy of a team that it has left", 'envctl forget shop').action(
    async (team: string) => {
      const { hub, out } = contextOf(program);
      await hub.envctl.forget(team);
      out.done({ team }, `The hub no longer holds ${team} or its variables.`);
    },
  );

  addVariables(program, envctl);
}
