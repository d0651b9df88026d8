import { type Command, InvalidArgumentError, Option } from 'commander';
import { type PeerFleetFields, type Trust, TRUST_LEVELS } from '../wire/api.js';
import { type JsonObject, tryParseJson } from '../wire/json-text.js';

export function withExamples(command: Command, ...examples: string[]): Command {
  return command.addHelpText('after', `\nExamples:\n${examples.map((example) => `  handfast ${example}`).join('\n')}`);
}

/** Adds a subcommand. Each has at least one example in its help. */
export function subcommand(
  parent: Command,
  usage: string,
  description: string,
  ...examples: [string, ...string[]]
): Command {
  return withExamples(parent.command(usage).description(description), ...examples);
}

export function wholeNumber(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

const UNIT_SECONDS: Record<string, number> = { s: 1, m: 60, h: 3600, d: 86_400 };

export function seconds(text: string): number {
  const [, amount, unit = 's'] = /^(\d+)\s*([smhd])?$/.exec(text) ?? [];
  if (!amount) throw new InvalidArgumentError('Give seconds, or a number with s, m, h or d, such as 24h.');
  return Number(amount) * (UNIT_SECONDS[unit] ?? 1);
}

/** Gathers repeated `name=value` options. A value is JSON where it can be read as JSON, and text otherwise. */
export function nameAndValue(text: string, earlier: JsonObject = {}): JsonObject {
  const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (!name) throw new InvalidArgumentError('Give name=value.');
  const parsed = tryParseJson(value);
  return { ...earlier, [name.trim()]: parsed === undefined ? value : parsed };
}

export const commaList = (text: string): string[] =>
  text
    .split(',')
    .map((entry) => entry.trim())
    .filter(Boolean);

export const withPaging = (command: Command): Command =>
  command
    .option('--limit <count>', 'the maximum number of results (default: 100)', wholeNumber)
    .option('--cursor <cursor>', 'continue from the cursor that an earlier page printed');

export const withEventFilter = (command: Command): Command =>
  command
    .option('--peer <id>', 'only events from this peer')
    .option('--protocol <protocol>', 'only events of this protocol')
    .option('--type <type>', 'only events of this type')
    .option('--type-prefix <text>', 'only events whose type starts with this')
    .option('--tag <tag>', 'only events whose publisher had this tag');

/** Adds the options that an admin sets on a peer, directly or through an enrolment key. */
export const addPeerOptions = (command: Command): Command =>
  command
    .addOption(
      new Option('--trust <level>', 'the trust level, which decides what the peer may do').choices(TRUST_LEVELS),
    )
    .option('--tags <tags>', 'the peer\'s tags, separated by commas; "" for none', commaList)
    .option('--announce-presence', 'log an event when the peer goes online or offline')
    .option(
      '--set <name=value>',
      `set a protocol setting; repeatable; write a list as '["a", "b"]'; null removes the setting`,
      nameAndValue,
    );

export interface PeerTermOptions extends PeerFleetFields {
  trust?: Trust;
  set?: JsonObject;
}
