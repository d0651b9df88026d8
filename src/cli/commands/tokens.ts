import { type Command, Option } from 'commander';
import { type Scope, SCOPES } from '../../wire/api.js';
import { contextOf } from '../context.js';
import { commaList, seconds, subcommand, withExamples } from '../options.js';
import { shortTime } from '../output.js';

export function addTokens(program: Command): void {
  const tokens = subcommand(
    program,
    'tokens',
    'make, list and withdraw API tokens',
    'tokens',
    'tokens create dashboard --scope read',
  );

  withExamples(tokens.command('list', { isDefault: true }).description('list the valid tokens'), 'tokens list').action(
    async () => {
      const { hub, out } = contextOf(program);
      await out.list(
        hub.tokens.list,
        {
          id: ({ id }) => id,
          name: ({ name }) => name,
          scope: ({ scope }) => scope,
          created: ({ createdAt }) => shortTime(createdAt),
          expires: ({ expiresAt }) => shortTime(expiresAt ?? null),
          tags: ({ tags }) => tags?.join(','),
        },
        'There are no tokens.',
      );
    },
  );

  subcommand(
    tokens,
    'create <name>',
    'make a token and show it once',
    'tokens create billing --scope send',
    'tokens create red-team --scope send --tags red --expires 30d',
  )
    .addOption(
      new Option(
        '--scope <scope>',
        'what it may do: read (view only), send (also send and consume) or admin (everything)',
      )
        .choices(SCOPES)
        .default('read'),
    )
    .option(
      '--tags <tags>',
      'limit the token to peers and events with one of these tags, separated by commas',
      commaList,
    )
    .option('--expires <time>', 'how long the token is valid, such as 12h (default: until it is withdrawn)', seconds)
    .action(async (name: string, { scope, tags, expires }: { scope: Scope; tags?: string[]; expires?: number }) => {
      const { hub, out } = contextOf(program);
      const token = await hub.tokens.create(name, scope, { tags, expiresInSeconds: expires });
      out.result(token, () => {
        out.fields({
          Id: token.id,
          Name: token.name,
          Scope: token.scope,
          ...(token.tags && { Tags: token.tags.join(', ') }),
          ...(token.expiresAt && { Expires: shortTime(token.expiresAt) }),
          Token: token.token,
        });
        out.say('', 'Store the token now. It is not shown again.');
      });
    });

  subcommand(tokens, 'withdraw <id>', 'withdraw a token, so that it no longer works', 'tokens withdraw 2').action(
    async (id: string) => {
      const { hub, out } = contextOf(program);
      await hub.tokens.withdraw(id);
      out.done({ id, withdrawn: true }, `Token ${id} is withdrawn.`);
    },
  );
}
