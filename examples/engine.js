// A small game engine on S2S: it pushes a command each second, and obeys the hub.
//
//   node examples/engine.js PEER_ID KEY_ID SECRET [PORT]
import { EngineClient } from 'handfast/client';

const [peerId, keyId, secret, port = process.env.HANDFAST_S2S_PORT ?? '4321'] = process.argv.slice(2);
if (!secret) {
  console.error('Usage: node examples/engine.js PEER_ID KEY_ID SECRET [PORT]');
  process.exit(2);
}

let paused = false;
let ticks = 0;

const engine = new EngineClient({
  port: Number(port),
  peerId,
  keyId,
  secret,
  handlers: {
    health: () => ({ ticks }),
    pause: () => (paused = true),
    configBump: ({ version }) => {
      console.log(`Running with configuration ${version}.`);
      paused = false;
    },
    sweep: () => ({ published: 0 }),
    shutdown: ({ reason }) => {
      console.log(`Shutting down: ${reason}`);
      process.exit(0);
    },
    rpcs: {
      'admin.engine.force_tick.v1': ({ job_type }) => console.log(`Running ${job_type} now.`),
      'world.set_sector_status.v1': ({ sector_id, status }) => console.log(`Sector ${sector_id} is now ${status}.`),
    },
    command: (payload, { type }) => console.log(`Command ${type}: ${JSON.stringify(payload)}`),
  },
});
engine.on('problem', (error) => console.error(error.message));
engine.on('failed', (error) => {
  console.error(`Giving up: ${error.message}`);
  process.exit(1);
});

await engine.connect();
for (;;) {
  if (!paused) {
    const { cmdId } = await engine.push('notice.publish', { tick: ++ticks });
    console.log(`Tick ${ticks} is command ${cmdId}.`);
  }
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
