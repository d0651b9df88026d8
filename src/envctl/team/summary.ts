import { printable } from '../../wire/text.js';
import type { Block } from '../wire/block.js';
import { hex } from '../wire/go-json.js';
import { fingerprintOf } from '../wire/keys.js';
import { member, SUBJECTS } from './actions.js';
import type { Chain } from './chain.js';

export function nameOf(chain: Chain, key: string): string {
  const name = chain.historyOf(key).findLast((standing) => standing.member)?.member?.name;
  return name === undefined ? fingerprintOf(key) : `${printable(name, 80)} (${fingerprintOf(key)})`;
}

function inWords(chain: Chain, { action, subject }: Block): string {
  switch (action) {
    case 'add_member': {
      const { name, signing_pub: key, role, environments } = member(subject);
      return `add ${printable(name, 80)} (${fingerprintOf(key)}) as ${role} of ${environments.join(', ') || 'no environment'}`;
    }
    case 'remove_member':
    case 'leave_team':
      return `remove ${nameOf(chain, hex(subject))}`;
    case 'change_role': {
      const change = SUBJECTS.change_role(subject);
      return `make ${nameOf(chain, change.member)} ${change.new_role}`;
    }
    case 'update_access': {
      const change = SUBJECTS.update_access(subject);
      return `${change.action} ${change.environments.join(', ')} for ${nameOf(chain, change.member)}`;
    }
    case 'add_env':
    case 'remove_env':
      return `${action === 'add_env' ? 'add' : 'remove'} the environment ${SUBJECTS.environment(subject).environment}`;
    case 'update_policy':
      return `set the policy to ${subject}`;
    default:
      return action.replace('_', ' ');
  }
}

/** What a valid block does, without any invite code. */
export const summaryOf = (chain: Chain, block: Block): string => printable(inWords(chain, block), 500);
