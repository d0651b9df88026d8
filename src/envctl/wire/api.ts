export const ROLES = ['admin', 'member', 'reader'] as const;

/** Who decides on a change to a team: its members by their approvals, or the hub's operator alone. */
export const APPROVALS = ['members', 'hub'] as const;

export type Approvals = (typeof APPROVALS)[number];

export interface MemberDocument {
  name: string;
  role: string;
  environments: string[];
  publicKey: string;
  fingerprint: string;
  joinedAt: string;
}

export interface TeamDocument {
  name: string;
  headIndex: number;
  headHash: string;
  dissolved: boolean;
  /** Null where the hub is no longer a member. */
  hubRole: string | null;
  approvals: Approvals;
  environments: string[];
  members: MemberDocument[];
  /** What is stuck or stranded in this team, each with its remedy. */
  warnings: string[];
}

export interface ProposalDocument {
  hash: string;
  action: string;
  summary: string;
  proposedBy: string;
  approvedBy: string[];
  approvalsRequired: number;
  status: 'open' | 'denied' | 'committed';
  /** For an open proposal: why it waits, and the command that helps. */
  hint: string | null;
}

export interface NewInvite {
  name: string;
  /** Give either the invitee's public key or its SHA-256. */
  pubkeyHash?: string;
  publicKey?: string;
  role?: string;
  environments?: string[];
  expiresInSeconds?: number;
}

export const CHANGES = [
  'remove_member',
  'leave_team',
  'change_role',
  'grant',
  'revoke',
  'add_env',
  'remove_env',
  'update_policy',
  'dissolve_team',
] as const;

export interface TeamChange {
  action: (typeof CHANGES)[number];
  /** A name, fingerprint or public key. */
  member?: string;
  role?: string;
  environments?: string[];
  policy?: {
    minApprovals?: number;
    approvalThreshold?: number;
    soloMode?: boolean;
    defaultAccess?: string[];
    maxEnvSize?: number;
  };
}

export interface VariablesDocument {
  variables: Record<string, string>;
  warnings: string[];
}

export interface ImportDocument {
  changed: number;
  unchanged: number;
  /** Names with an empty value, which envctl cannot carry. */
  skipped: string[];
  /** Values that may not have been read as their writer meant them. */
  warnings: string[];
}

export interface ResetOptions {
  /** The stranded peer whose chain the hub takes. By default it is the first to answer. */
  peerId?: string;
  /** Whether the hub drops its newer changes, instead of writing them again on top of that chain. */
  dropNewer?: boolean;
}

export interface ResetPlanDocument {
  /** The stranded peers whose chain the hub would take. */
  peerIds: string[];
  /** How many of its ops the hub would give up. */
  ops: number;
  /** The names whose latest change that chain lacks. They are kept, unless `dropNewer` is set. */
  newer: string[];
}
