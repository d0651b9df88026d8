import { quote } from '../../wire/text.js';
import { type Block, InvalidBlock } from '../wire/block.js';
import { bytes, flag, float, hex, int64, list, Malformed, string, struct } from '../wire/go-json.js';
import { time } from '../wire/time.js';

const strings = list(string);

export const member = struct({
  name: string,
  mlkem_pub: bytes,
  signing_pub: hex,
  role: string,
  environments: strings,
  joined_at: time,
  invite_code: string,
});

const policy = struct({
  team_name: string,
  environments: strings,
  default_access: strings,
  min_approvals: int64,
  approval_threshold: float,
  request_expiry: int64,
  max_env_size: int64,
  relay: string,
  allow_relay: flag,
  solo_mode: flag,
});

export const SUBJECTS = {
  create_team: struct({ policy, founder: member }),
  change_role: struct({ member: hex, new_role: string }),
  update_access: struct({ member: hex, environments: strings, action: string }),
  environment: struct({ environment: string, revoked_from: list(hex) }),
};

export type Member = ReturnType<typeof member>;
export type Policy = ReturnType<typeof policy>;

export interface TeamState {
  policy: Policy;
  members: ReadonlyMap<string, Member>;
  dissolved: boolean;
}

/** `members` maps a key to its new record, or to undefined for a removal. */
export interface Effect {
  policy?: Policy;
  members?: [string, Member | undefined][];
  dissolved?: true;
}

export const NO_TEAM: TeamState = { policy: policy('null'), members: new Map(), dissolved: false };

const OPEN_TO_MEMBERS = ['leave_team', 'update_access', 'rotate_key'];

const without = (names: string[], gone: string[]) => names.filter((name) => !gone.includes(name));

function altering({ members }: TeamState, keys: string[], alter: (before: Member) => Partial<Member>): Effect {
  return {
    members: keys.flatMap((key): [string, Member][] => {
      const before = members.get(key);
      return before ? [[key, { ...before, ...alter(before) }]] : [];
    }),
  };
}

const ACTIONS: Record<string, (subject: string, state: TeamState, proposer: Member) => Effect> = {
  add_member(subject) {
    const added = member(subject);
    return { members: [[added.signing_pub, added]] };
  },
  remove_member: (subject) => ({ members: [[hex(subject), undefined]] }),
  leave_team(subject, { members }, { signing_pub: key, role }) {
    if (hex(subject) !== key) throw new InvalidBlock('not_self', 'A member can only leave for itself.');
    if (role === 'admin' && [...members.values()].filter((each) => each.role === 'admin').length === 1)
      throw new InvalidBlock('last_admin', 'The last admin cannot leave.');
    return { members: [[key, undefined]] };
  },
  change_role(subject, state) {
    const { member: key, new_role: role } = SUBJECTS.change_role(subject);
    return altering(state, [key], () => ({ role }));
  },
  update_access(subject, state, proposer) {
    const { member: key, environments, action } = SUBJECTS.update_access(subject);
    if (proposer.role !== 'admin' && without(environments, proposer.environments).length > 0)
      throw new InvalidBlock('no_access', 'Only an admin can change access to an environment that it lacks itself.');
    if (action !== 'grant' && action !== 'revoke') return {};
    return altering(state, [key], (before) => ({
      environments:
        action === 'grant'
          ? [...new Set([...before.environments, ...environments])]
          : without(before.environments, environments),
    }));
  },
  update_policy: (subject) => ({ policy: policy(subject) }),
  add_env(subject, { policy: before }) {
    const { environment } = SUBJECTS.environment(subject);
    if (before.environments.includes(environment))
      throw new InvalidBlock('environment_exists', `The environment ${quote(environment)} exists already.`);
    return { policy: { ...before, environments: [...before.environments, environment] } };
  },
  remove_env(subject, state) {
    const { environment, revoked_from: keys } = SUBJECTS.environment(subject);
    const { environments, default_access: defaults } = state.policy;
    if (!environments.includes(environment) || environments.length === 1)
      throw new InvalidBlock(
        'environment_needed',
        `The environment ${quote(environment)} does not exist, or is the last one.`,
      );
    return {
      policy: {
        ...state.policy,
        environments: without(environments, [environment]),
        default_access: without(defaults, [environment]),
      },
      ...altering(state, keys, (before) => ({ environments: without(before.environments, [environment]) })),
    };
  },
  // `revoke_invite` is absent because daemons refuse it, so it would split the team.
  invite: () => ({}),
  rotate_key: () => ({}),
  dissolve_team: () => ({ dissolved: true }),
};

function effectOfAction({ index, action, subject, proposer: key }: Block, state: TeamState): Effect {
  if (index === 0) {
    const { policy: first, founder } = SUBJECTS.create_team(subject);
    return { policy: first, members: [[founder.signing_pub, founder]] };
  }
  const proposer = state.members.get(key);
  const apply = Object.hasOwn(ACTIONS, action) ? ACTIONS[action] : undefined;
  if (!proposer) throw new InvalidBlock('not_member', 'The proposer is not a member.');
  if (!apply) throw new InvalidBlock('unknown_action', `There is no action ${quote(action)}.`);
  if (proposer.role !== 'admin' && !OPEN_TO_MEMBERS.includes(action))
    throw new InvalidBlock('not_admin', `Only an admin can propose ${action}.`);
  return apply(subject, state, proposer);
}

/** What a block would change. It throws `InvalidBlock` exactly where a daemon refuses the action. */
export function effectOf(block: Block, state: TeamState): Effect {
  try {
    return effectOfAction(block, state);
  } catch (error) {
    throw error instanceof Malformed
      ? new InvalidBlock('subject', `The block's subject cannot be read. ${error.message}`)
      : error;
  }
}
