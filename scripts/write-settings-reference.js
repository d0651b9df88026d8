import { writeFileSync } from 'node:fs';
import { SETTINGS_GROUPS } from '../dist/src/app.module.js';
import { envExample, settingsPage } from '../dist/src/config/reference.js';

writeFileSync(new URL('../.env.example', import.meta.url), envExample(SETTINGS_GROUPS));
writeFileSync(new URL('../docs/settings.md', import.meta.url), settingsPage(SETTINGS_GROUPS));
