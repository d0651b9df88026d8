import { arrayOf, document, oneOf, shape } from '../../http/answers.js';
import {
  boolean,
  choice,
  line,
  listOf,
  nested,
  Optional,
  peerId,
  Required,
  type Rule,
  textThat,
  wholeNumber,
} from '../../http/fields.js';
import {
  CHANGES,
  type MemberDocument,
  type NewInvite,
  type ProposalDocument,
  ROLES,
  type TeamChange,
  type TeamDocument,
} from '../wire/api.js';
import { isCode } from './invites.js';

// Daemons make file paths of these.
const name = textThat(
  'up to 64 letters, digits, dots, dashes and underscores, starting with a letter or digit',
  (text) => /^[A-Za-z0-9][\w.-]{0,63}$/.test(text) && !text.includes('..'),
);
const names = listOf(name, 100);
const share: Rule = {
  expected: 'a number from 0 to 1',
  accepts: (value) => typeof value === 'number' && value >= 0 && value <= 1,
  schema: { type: Number },
};

export class NewTeam {
  @Required(name, "The team's name, which daemons call the project.") name!: string;
}

export class InviteRequest implements NewInvite {
  @Required(line(), 'Who is invited.') name!: string;
  @Required(
    textThat('64 hex digits, the SHA-256 of the public key', (text) => /^[0-9a-f]{64}$/i.test(text)),
    "The SHA-256 of the invitee's public key.",
  )
  pubkeyHash!: string;
  @Optional(choice(ROLES), 'A reader cannot change variables.') role = 'member';
  @Optional(names, "By default, the policy's default access.") environments?: string[];
  @Optional(wholeNumber(1), 'By default, HANDFAST_ENVCTL_INVITE_SECONDS.') expiresInSeconds?: number;
}

export class JoinRequest {
  @Required(textThat('an invite code such as K7M-Q2X-9HT', isCode), 'The invite code.') code!: string;
  @Required(peerId, 'The peer to ask, an admin of the team.') peerId!: string;
}

class PolicyChange {
  @Optional(wholeNumber(0), 'The fewest approvals in a team of three or more.') minApprovals?: number;
  @Optional(share, 'The share of members that has to approve.') approvalThreshold?: number;
  @Optional(boolean, 'Whether an admin admits invitees without approvals.') soloMode?: boolean;
  @Optional(names, 'What an invite grants by default.') defaultAccess?: string[];
}

export class ChangeRequest implements TeamChange {
  @Required(choice(CHANGES), 'What to do.') action!: TeamChange['action'];
  @Optional(line(), 'A name, fingerprint or public key.') member?: string;
  @Optional(choice(ROLES), 'For change_role.') role?: string;
  @Optional(names, 'For grant and revoke; exactly one for add_env and remove_env.') environments?: string[];
  @Optional(nested(PolicyChange), 'For update_policy.') policy?: PolicyChange;
}

const TEXTS = arrayOf(shape.text);

export const TEAM = document<TeamDocument>({
  name: shape.text,
  headIndex: shape.number,
  headHash: shape.text,
  dissolved: shape.boolean,
  hubRole: shape.textOrNull,
  environments: TEXTS,
  members: arrayOf(
    document<MemberDocument>({
      name: shape.text,
      role: shape.text,
      environments: TEXTS,
      publicKey: shape.text,
      fingerprint: shape.text,
      joinedAt: shape.time,
    }),
  ),
});

export const PROPOSAL = document<ProposalDocument>({
  hash: shape.text,
  action: shape.text,
  summary: shape.text,
  proposedBy: shape.text,
  approvedBy: TEXTS,
  approvalsRequired: shape.number,
  status: oneOf(['open', 'denied', 'committed']),
});
