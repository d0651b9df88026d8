export const ROLES = ['admin', 'member', 'reader'] as const;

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
  environments: string[];
  members: MemberDocument[];
}

export interface ProposalDocument {
  hash: string;
  action: string;
  summary: string;
  proposedBy: string;
  approvedBy: string[];
  approvalsRequired: number;
  status: 'open' | 'denied' | 'committed';
}

export interface NewInvite {
  name: string;
  pubkeyHash: string;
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
  policy?: { minApprovals?: number; approvalThreshold?: number; soloMode?: boolean; defaultAccess?: string[] };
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
}
