// Writes `.env.example` and `docs/settings.md` from the settings schema.
import type { SettingsGroup } from './settings-group.js';

export function envExample(groups: SettingsGroup[]): string {
  const sections = groups.map(({ title, fields }) => {
    const entries = Object.values(fields).map(
      ({ name, description, defaultText = '' }) => `# ${description.replaceAll('`', '')}\n#${name}=${defaultText}\n`,
    );
    return `## ${title}\n\n${entries.join('\n')}`;
  });
  return [
    '# Copy this file to .env and uncomment what you want to change. The environment wins over it.\n',
    ...sections,
  ].join('\n');
}

const INTRODUCTION = `# Settings

Settings come from the environment and from \`.env\` in the working directory; the environment wins. An empty value
counts as unset. \`.env\` may be UTF-8 or UTF-16, with any line ending, quotes or \`export\`. Quote a value that holds
\`#\`. Bad settings stop the start and are all listed together, and an unknown \`HANDFAST_\` name draws a warning.

\`npm run docs:settings\` writes this page and \`.env.example\` from the schema.
`;

export function settingsPage(groups: SettingsGroup[]): string {
  const sections = groups.map(({ title, fields }) => {
    const rows = Object.values(fields).map(
      ({ name, description, defaultText }) =>
        `| \`${name}\` | ${defaultText ? `\`${defaultText}\`` : ''} | ${description} |\n`,
    );
    return `## ${title}\n\n| Setting | Default | Meaning |\n| --- | --- | --- |\n${rows.join('')}`;
  });
  return [INTRODUCTION, ...sections].join('\n');
}
