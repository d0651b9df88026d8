import { addSynced, changeMembers, rename } from './channel-members.js';
import { changeState, merge, stateIn } from './channel-state.js';
import {
  belongsTo,
  type Channel,
  channelName,
  type ChannelState,
  isSameNick,
  type Member,
  memberIn,
  newChannel,
  newState,
  nickIn,
  type Source,
} from './channel.js';
import { type ChannelInfo, Dropped, type FreeqEvent } from './messages.js';
import { actorOf, whyRefused } from './op-rules.js';

const MAX_CHANNELS = 5000;

const NEEDING_AN_OP = ['mode', 'kick', 'ban', 'invite_exception'];
const CHANGING_A_CHANNEL = [...NEEDING_AN_OP, 'join', 'part', 'topic', 'invite', 'channel_created'];

/** It goes by the type, as any event may carry a stray `channel`. */
const changesChannel = (event: FreeqEvent): event is Extract<FreeqEvent, { channel: string }> =>
  CHANGING_A_CHANNEL.includes(event.type);

export interface Membership {
  channel: Channel;
  member: Member;
}

/** The hub's copy of the channels that peers have announced. It applies the events that the op rules allow. */
export class ChannelRules {
  private readonly channels: Map<string, Channel>;
  /** Channels known only from peers that may not create one. Their members count once the channel does exist. */
  private readonly unannounced = new Map<string, Channel>();
  /** For each linked peer with full trust, the channels as its last sync and the events since have left them. */
  private readonly views = new Map<string, Map<string, ChannelState>>();

  constructor(
    stored: Channel[],
    private readonly store: (channel: Channel) => void,
  ) {
    this.channels = new Map(stored.map((channel) => [channel.name, channel]));
  }

  membersOf(name: string): Member[] {
    return this.channels.get(channelName(name))?.members ?? [];
  }

  memberOf(name: string, source: Source, from: string): Member | undefined {
    return memberIn(this.membersOf(name), source, from);
  }

  membershipsWhere(isWanted: (member: Member) => boolean): Membership[] {
    return [...this.channels.values()].flatMap((channel) =>
      channel.members.filter(isWanted).map((member) => ({ channel, member })),
    );
  }

  /** Undefined until the peer has sent a sync. A channel that it did not list is a new one there. */
  viewOf(peerId: string, name: string): ChannelState | undefined {
    const view = this.views.get(peerId);
    return view && (view.get(name) ?? newState(0));
  }

  /** Throws if the rules refuse the event. */
  apply(event: FreeqEvent, source: Source, nowSeconds: number): void {
    // The peer has already removed the hub's nick, whether or not the hub knows that the kicker is an op.
    if (event.type === 'kick' && source.peerId !== null && source.isFull) this.kickOwn(event.channel, event.nick);
    this.authorise(event, source);
    if (event.type === 'quit')
      this.removeWhere((member) => belongsTo(member, source) && isSameNick(member.nick, nickIn(event.nick)));
    if (event.type === 'nick_change')
      for (const channel of this.all()) if (rename(channel, source, event.old, event.new)) this.changed(channel);
    if (!changesChannel(event)) return;
    const name = channelName(event.channel);
    const creates = event.type === 'join' || event.type === 'topic' || event.type === 'channel_created';
    const channel = creates
      ? this.open(name, source, event.type === 'channel_created' ? event.created_at : nowSeconds)
      : (this.channels.get(name) ?? this.unannounced.get(name));
    if (channel) this.change(channel, event, source);
    if (creates && !source.isFull && !this.channels.has(name))
      throw new Dropped('forbidden', `${name} does not exist, and only a peer with full trust may create it.`);
  }

  /** The entries replace this peer's members. Everything else in them is taken only from a peer with full trust. */
  sync(entries: ChannelInfo[], source: Source & { peerId: string }): void {
    const isTheirs = ({ peerId }: Member) => peerId === source.peerId;
    const earlier = new Map(this.all().map(({ name, members }) => [name, members.filter(isTheirs)]));
    const view = new Map<string, ChannelState>();
    this.removeWhere(isTheirs);
    for (const entry of entries.slice(0, MAX_CHANNELS)) {
      const channel = this.open(channelName(entry.name), source, entry.created_at);
      if (!channel) continue;
      if (source.isFull) {
        view.set(channel.name, stateIn(entry));
        // What the peer no longer lists is gone, unless another server with users there may still have it.
        if (channel.members.some(({ peerId }) => peerId !== null)) merge(channel, entry);
        else Object.assign(channel, stateIn(entry));
      }
      addSynced(channel, entry, source, earlier.get(channel.name) ?? []);
      this.changed(channel);
    }
    if (source.isFull) this.views.set(source.peerId, view);
  }

  /** A peer without full trust no longer vouches for its users' DIDs. */
  distrust(peerId: string): void {
    this.views.delete(peerId);
    for (const { channel, member } of this.membershipsWhere((each) => each.peerId === peerId && each.vouched)) {
      member.vouched = false;
      this.changed(channel);
    }
  }

  unlinked(peerId: string): void {
    this.views.delete(peerId);
    this.removeWhere((member) => member.peerId === peerId);
  }

  removeWhere(isLeaving: (member: Member) => boolean): void {
    for (const channel of this.all()) this.removeFrom(channel, isLeaving);
  }

  removeFrom(channel: Channel, isLeaving: (member: Member) => boolean): void {
    if (!channel.members.some(isLeaving)) return;
    channel.members = channel.members.filter((member) => !isLeaving(member));
    this.changed(channel);
  }

  private all(): Channel[] {
    return [...this.channels.values(), ...this.unannounced.values()];
  }

  private changed(channel: Channel): void {
    if (this.channels.has(channel.name)) this.store(channel);
    else if (channel.members.length === 0) this.unannounced.delete(channel.name);
  }

  private kickOwn(name: string, nick: string): void {
    const channel = this.channels.get(channelName(name));
    if (channel) this.removeFrom(channel, (member) => member.peerId === null && isSameNick(member.nick, nick));
  }

  /**
   * Servers can disagree on a channel's state. An event is accepted if either the merged state or the state of the peer
   * at the link's other end allows it.
   */
  private authorise(event: FreeqEvent, source: Source): void {
    const actor = actorOf(event);
    if (!actor) return;
    const name = channelName(actor.channel);
    const channel = this.channels.get(name);
    if (!channel && !NEEDING_AN_OP.includes(event.type)) return;
    const merged = channel ?? newState(0);
    const view = this.viewOf(source.peerId ?? source.to?.id ?? '', name) ?? merged;
    // Only the peer decides whether the hub's nick gets in.
    const states = source.peerId === null && event.type === 'join' ? [view] : [view, merged];
    const obstacles = states.map((state) => whyRefused(event, actor.from, source, state, channel?.members ?? []));
    const isAllowedByAnyState = obstacles.includes(undefined);
    if (isAllowedByAnyState) return;
    throw new Dropped('op_rules', `${nickIn(actor.from)} in ${name} ${obstacles[0] ?? ''}.`);
  }

  /** Undefined if there is no room for another channel. Its events are then logged, but its state is not tracked. */
  private open(name: string, { isFull }: Source, createdAt: number): Channel | undefined {
    const existing = this.channels.get(name) ?? (isFull ? undefined : this.unannounced.get(name));
    if (existing) return existing;
    const channels = isFull ? this.channels : this.unannounced;
    if (channels.size >= MAX_CHANNELS) return undefined;
    const channel = { ...newChannel(name, createdAt), members: this.unannounced.get(name)?.members ?? [] };
    this.unannounced.delete(name);
    channels.set(name, channel);
    return channel;
  }

  private change(channel: Channel, event: FreeqEvent, source: Source): void {
    changeMembers(channel, event, source);
    if (this.channels.has(channel.name)) {
      changeState(channel, event, channel.members);
      for (const view of this.views.values()) {
        const state = view.get(channel.name) ?? newState(0);
        changeState(state, event, channel.members);
        view.set(channel.name, state);
      }
    }
    this.changed(channel);
  }
}
