import type { MessageOutcome, OutgoingMessage } from '../links/link.js';
import { type Deferred, deferred, finishesWithin } from '../wire/async.js';
import type { FreeqPeer } from './freeq-peer.js';
import type { EndpointState, FreeqSessionContext } from './freeq-session.context.js';
import type { LineWriter } from './line-writer.js';
import type { ChannelRules, Membership } from './wire/channel-rules.js';
import { belongsTo, type Channel, channelName, isSameNick, type Member, nickIn, type Source } from './wire/channel.js';
import { isBannedRemotely } from './wire/masks.js';
import { Dropped, type JoinEvent, withMembers } from './wire/messages.js';
import { actorOf, whyOwnJoinFails } from './wire/op-rules.js';
import { type OutgoingEvent, toEvent } from './wire/outgoing.js';
import { OwnEvents } from './wire/own-events.js';
import { MAX_SYNC_ENTRIES, rejoinOf, syncEntry, wouldDeopUsers } from './wire/rejoining.js';

const PRESENCE_TYPES = ['join', 'part', 'quit', 'nick_change'];

/**
 * The sending half of a link. It tells the peer what the hub's nicks do there, and never what the hub remembers:
 * Freeq adopts the modes, bans, invites and ops of every channel in a sync, however old they are.
 */
export class Announcer {
  private readonly rules: ChannelRules;
  private readonly source: Source;
  private readonly events: OwnEvents;
  /** The memberships that the peer has been told of since the hub's last sync cleared them. */
  private joined = new WeakSet<Member>();
  /** Memberships that began before the hub had seen the peer's channels, so the peer may have refused them. */
  private unconfirmed = new WeakSet<Member>();
  private awaitedSync?: Deferred;
  /** Messages wait for this, so that they follow their nick's return to its channels. */
  private ready: Promise<unknown> = Promise.resolve();
  private isAnsweringSync = false;

  constructor(
    private readonly writer: LineWriter,
    private readonly peer: FreeqPeer,
    private readonly endpointState: EndpointState,
    private readonly context: FreeqSessionContext,
  ) {
    this.rules = endpointState.rules;
    this.source = { peerId: null, isFull: true, to: { id: peer.id, identity: peer.identity } };
    this.events = new OwnEvents(this.rules, endpointState.nicks, this.source);
  }

  async deliver({ type, payload }: OutgoingMessage): Promise<MessageOutcome | undefined> {
    await this.ready;
    if (this.writer.isStopped) return undefined;
    let outgoing: OutgoingEvent[];
    try {
      outgoing = this.eventsFor(type, payload);
    } catch (error) {
      if (!(error instanceof Dropped)) throw error;
      return { status: 'failed', error: `The message is not valid in Freeq: ${error.message}` };
    }
    const written = outgoing.map((each) => this.announce(each));
    const last = outgoing.at(-1);
    if (last) this.events.noteIdentity(last.event);
    if ((await Promise.all(written)).includes(false)) return undefined;
    // A join that is reported as sent should outlast a crash. A write that fails is tried again in the background.
    if (outgoing.some(({ event }) => PRESENCE_TYPES.includes(event.type)))
      await this.endpointState.store().catch(() => undefined);
    return { status: 'sent' };
  }

  requestSync(): void {
    const { promise } = (this.awaitedSync = deferred());
    // This bounds a wait for the network, so it runs on real time.
    if (this.memberships().length > 0)
      this.ready = this.ready.then(() => finishesWithin(this.context.settings.syncWaitSeconds * 1000, promise));
    void this.say('{"type":"sync_request"}');
  }

  /** Requests that come while one answer waits to go out share it. */
  async answerSync(): Promise<void> {
    if (this.isAnsweringSync) return;
    this.isAnsweringSync = true;
    await this.writer.written();
    this.isAnsweringSync = false;
    if (this.writer.isStopped) return;
    if (!this.awaitedSync && this.memberships().some(({ channel }) => this.viewOf(channel)?.invite_only))
      this.requestSync();
    this.sendSync(new Map());
  }

  /**
   * Call this once the peer's sync has been applied. A sync that the hub asked for shows which joins the peer refused.
   */
  async onPeerSync(): Promise<void> {
    const awaited = this.awaitedSync;
    if (!awaited) return;
    this.awaitedSync = undefined;
    await this.writer.written();
    if (this.writer.isStopped) return;
    const returning = new Map<Channel, Member[]>();
    for (const { channel, member } of this.memberships()) {
      const view = this.viewOf(channel);
      const obstacle = view && whyOwnJoinFails(view, member);
      if (!obstacle) continue;
      const mayReturn =
        !this.unconfirmed.has(member) &&
        !isBannedRemotely(view, member) &&
        !wouldDeopUsers(channel, view, this.peer.id) &&
        (returning.has(channel) || returning.size < MAX_SYNC_ENTRIES);
      if (mayReturn) returning.set(channel, [...(returning.get(channel) ?? []), member]);
      else this.drop({ channel, member }, obstacle);
    }
    this.unconfirmed = new WeakSet();
    if (returning.size > 0) this.sendSync(returning);
    awaited.resolve();
  }

  /** The peer may have refused a join from before the channel existed. */
  channelCreated(name: string): void {
    for (const member of this.rules.membersOf(name)) this.joined.delete(member);
  }

  /** The message's event, after a join if its nick needs one. */
  private eventsFor(type: string, payload: string): OutgoingEvent[] {
    const outgoing = this.events.completed(toEvent(type, payload));
    this.events.refuseIfForeign(outgoing.event);
    const actor = actorOf(outgoing.event);
    if (!actor || type === 'join') return [outgoing];
    const member = this.rules.memberOf(actor.channel, this.source, actor.from);
    if (member && this.joined.has(member)) return [outgoing];
    return [this.events.join(channelName(actor.channel), nickIn(actor.from)), outgoing];
  }

  /** A sync removes all the hub's members that it does not list, so those join again. */
  private sendSync(listed: Map<Channel, Member[]>): void {
    this.joined = new WeakSet();
    const channels = [...listed].flatMap(([channel, members]) => {
      const view = this.viewOf(channel);
      for (const member of members) this.joined.add(member);
      return view ? syncEntry(channel.name, view, members) : [];
    });
    void this.say(JSON.stringify({ type: 'sync_response', server_id: this.endpointState.signer.id, channels }));
    const unlisted = this.memberships().filter(({ member }) => !this.joined.has(member));
    for (const { channel, member } of unlisted.slice(0, this.context.settings.maxRejoins))
      void this.announce(rejoinOf(channel.name, member));
  }

  private announce({ event, text }: OutgoingEvent): Promise<boolean> {
    const { signer } = this.endpointState;
    const joiner = () =>
      event.type === 'join' ? this.rules.memberOf(event.channel, this.source, event.nick) : undefined;
    const wasMember = joiner() !== undefined;
    if (event.type === 'join') this.warnIfInUse(event);
    try {
      this.rules.apply(event, this.source, this.context.clock.seconds());
    } catch (error) {
      // The event is still sent, as the peer's state may allow it. It is not applied to the hub's state,
      // as the peer will probably refuse it too.
      if (!(error instanceof Dropped)) throw error;
      this.warn(error.reason, `The peer will probably refuse a ${event.type}: ${error.message}`);
    }
    const member = joiner();
    if (member) this.joined.add(member);
    if (member && !wasMember && this.awaitedSync) this.unconfirmed.add(member);
    return this.say(
      withMembers(text, { type: event.type, event_id: this.context.nextEventId(signer), origin: signer.id }),
    );
  }

  /** Only a warning, because the hub cannot tell whether two of its peers are linked to each other. */
  private warnIfInUse({ channel, nick }: JoinEvent): void {
    const isAtThirdServer = ({ peerId }: Member) => peerId !== null && peerId !== this.peer.id;
    const user = this.rules
      .membersOf(channel)
      .find((member) => isAtThirdServer(member) && isSameNick(member.nick, nick));
    if (!user?.peerId) return;
    this.warn(
      'nick_in_use',
      `${nick} is also a user of ${user.peerId} in ${channel}. If ${this.peer.id} is linked to that server, the hub's nick replaces that user there.`,
    );
  }

  private drop({ channel, member }: Membership, obstacle: string): void {
    this.rules.removeFrom(channel, (other) => other === member);
    this.warn('not_rejoined', `${member.nick} is no longer in ${channel.name}: it ${obstacle}.`);
  }

  private memberships(): Membership[] {
    return this.rules.membershipsWhere((member) => belongsTo(member, this.source));
  }

  private viewOf({ name }: Channel) {
    return this.rules.viewOf(this.peer.id, name);
  }

  private say(json: string): Promise<boolean> {
    return this.writer.write(this.endpointState.signer.envelop(json));
  }

  private warn(reason: string, detail: string): void {
    this.context.audit.warned({ action: 'freeq.send', reason, detail, peerId: this.peer.id });
  }
}
