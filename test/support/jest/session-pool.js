// A pooler in session mode, as PgBouncer is. A new PostgreSQL process costs more to start and to warm than most tests do
// to run, and each hub opens several. So a session that ends cleanly is reset and given to the next client.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import net from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import pg from 'pg';

const MAX_IDLE_SESSIONS = 50;
const LEAVING_MS = 500;

const int32 = (value) => Buffer.from([value >> 24, value >> 16, value >> 8, value]);

function message(type, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from(type), int32(body.length + 4), body]);
}

const TERMINATE = message('X');

function parseStartup(packet) {
  const pairs = packet.toString('utf8', 8).matchAll(/([^\0]+)\0([^\0]*)\0/g);
  return Object.fromEntries([...pairs].map(([, name, value]) => [name, value]));
}

/** One server process. Its socket carries either the pool's own statements or those of a client. */
class Session {
  socket = new net.Socket().unref();

  constructor({ host, port, user, password }, database) {
    this.database = database;
    this.own = new pg.Client({ host, port, user, password, database, stream: () => this.socket });
    this.own.on('error', () => this.socket.destroy());
  }

  /** Passes bytes both ways until the client has gone. Resolves with whether it ended its session cleanly. */
  async serve(client) {
    const { own, socket } = this;
    if (client.readableEnded || client.destroyed) return true;
    const [toOwn] = socket.listeners('data');
    const toClient = (chunk) => client.write(chunk);
    const hangUp = () => client.destroySoon();
    socket.off('data', toOwn).on('data', toClient).on('close', hangUp);
    // AuthenticationOk, BackendKeyData and ReadyForQuery.
    const welcome = [
      message('R', int32(0)),
      message('K', int32(own.processID), int32(own.secretKey)),
      message('Z', 'I'),
    ];
    client.write(Buffer.concat(welcome));
    const isClean = await new Promise((resolve) => {
      client.on('data', (chunk) => (chunk.equals(TERMINATE) ? resolve(true) : socket.write(chunk)));
      client.on('end', () => resolve(false)).on('close', () => resolve(false));
    });
    socket.off('data', toClient).off('close', hangUp).on('data', toOwn);
    return isClean;
  }
}

export class SessionPool {
  // It asks for no password, so only this user may enter the directory.
  #directory = mkdtempSync('/tmp/handfast-test-pool-');
  #server;
  #idle = [];
  #clients = new Set();

  constructor(serverUrl) {
    this.#server = new pg.Client(serverUrl);
    process.on('exit', () => rmSync(this.#directory, { recursive: true, force: true }));
  }

  async listen() {
    const listener = net.createServer({ allowHalfOpen: true }, (socket) => {
      socket.unref().on('error', () => undefined);
      socket.once('data', (packet) => {
        const startup = parseStartup(packet);
        const client = { database: startup.database, gone: this.#serve(socket, startup) };
        this.#clients.add(client);
        client.gone.then(() => this.#clients.delete(client));
      });
    });
    await once(listener.listen(`${this.#directory}/.s.PGSQL.5432`).unref(), 'listening');
    return this;
  }

  urlOf(database) {
    const { user, password } = this.#server;
    return `postgres://${user}:${password}@${encodeURIComponent(this.#directory)}/${database}`;
  }

  /** Whether all clients of the database have gone, or do so within a moment. */
  isVacated(database) {
    const leaving = [...this.#clients].filter((client) => client.database === database).map(({ gone }) => gone);
    return Promise.race([Promise.all(leaving).then(() => true), delay(LEAVING_MS, false, { ref: false })]);
  }

  async #serve(socket, { user, database, application_name: name, client_encoding: encoding, ...others }) {
    let session;
    try {
      if (user !== this.#server.user || encoding !== 'UTF8' || Object.keys(others).length > 0)
        throw new Error('The pool takes no other role and no start-up options. Use createDatabase.');
      session = await this.#take(database);
      if (name) await session.own.query(`set application_name = ${pg.escapeLiteral(name)}`);
      if (await session.serve(socket)) await this.#keep(session);
      else session.socket.destroy();
    } catch (error) {
      session?.socket.destroy();
      if (!session) socket.write(message('E', `SFATAL\0C${error.code ?? '08004'}\0M${error.message}\0\0`));
    }
    // As with a real server, the client's socket closes only once its locks are gone.
    socket.destroySoon();
  }

  async #take(database) {
    this.#idle = this.#idle.filter(({ socket }) => !socket.destroyed);
    const index = this.#idle.findLastIndex((session) => session.database === database);
    if (index >= 0) return this.#idle.splice(index, 1)[0];
    const session = new Session(this.#server, database);
    await session.own.connect();
    return session;
  }

  /** It fails for a session that is within a transaction. */
  async #keep(session) {
    await session.own.query('discard all');
    this.#idle.push(session);
    if (this.#idle.length > MAX_IDLE_SESSIONS) this.#idle.shift().socket.destroy();
  }
}
