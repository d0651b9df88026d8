import { Body, Controller, Delete, Get, Param, Patch, Post, Query } from '@nestjs/common';
import { CalledBy, type Caller, Needs } from '../http/access.js';
import { Answers, page } from '../http/answers.js';
import { pageOf } from '../http/paging.js';
import type { KeySecret, Page, PeerDocument } from '../wire/api.js';
import { KEY_SECRET, PEER, PeerViews } from './peer-views.js';
import type { Peer } from './peer.js';
import { KeyRotationDto, NewPeerDto, PeerChangesDto, PeersQuery } from './peers.dto.js';
import { PeersService } from './peers.service.js';
import { Presence } from './presence.js';
import { Registry } from './registry.js';

@Controller('api/v1/peers')
export class PeersController {
  constructor(
    private readonly peers: PeersService,
    private readonly registry: Registry,
    private readonly presence: Presence,
    private readonly views: PeerViews,
  ) {}

  @Post()
  @Needs('admin', 'Add a peer; its secret is shown this once')
  @Answers(201, PEER)
  async add(@Body() peer: NewPeerDto, @CalledBy() caller: Caller): Promise<PeerDocument> {
    const key = await this.peers.change((transaction) => this.peers.add(transaction, caller, peer));
    return { ...(await this.views.one(peer.id)), key };
  }

  @Get()
  @Needs('read', 'List peers')
  @Answers(200, page(PEER))
  async list(@Query() query: PeersQuery): Promise<Page<PeerDocument>> {
    await this.registry.refresh();
    const { protocol, status, search = '' } = query;
    const named = (protocol ? this.registry.allOf(protocol) : this.registry.all()).filter(({ id }) =>
      id.toLowerCase().includes(search.toLowerCase()),
    );
    const wanted: Peer[] = status ? (await this.presence.of(named)).filter((peer) => peer.status === status) : named;
    const peers = pageOf(wanted, query, ({ id }) => id);
    return { ...peers, items: await this.views.many(peers.items) };
  }

  @Get(':id')
  @Needs('read', 'Show a peer')
  @Answers(200, PEER)
  show(@Param('id') id: string): Promise<PeerDocument> {
    return this.views.one(id);
  }

  @Patch(':id')
  @Needs('admin', 'Change a peer')
  @Answers(200, PEER)
  async update(
    @Param('id') id: string,
    @Body() changes: PeerChangesDto,
    @CalledBy() caller: Caller,
  ): Promise<PeerDocument> {
    await this.peers.change((transaction) => this.peers.update(transaction, caller, id, changes));
    return this.views.one(id);
  }

  @Delete(':id')
  @Needs('admin', 'Remove a peer; its events stay, and so does a revocation of its keys')
  @Answers(204)
  remove(@Param('id') id: string, @CalledBy() caller: Caller): Promise<void> {
    return this.peers.change((transaction) => this.peers.remove(transaction, caller, id));
  }

  @Post(':id/revoke')
  @Needs('admin', 'Cut a peer off and refuse its keys for good')
  @Answers(200, PEER)
  async revoke(@Param('id') id: string, @CalledBy() caller: Caller): Promise<PeerDocument> {
    await this.peers.change((transaction) => this.peers.revoke(transaction, caller, id));
    return this.views.one(id);
  }

  @Post(':id/keys/rotate')
  @Needs('admin', "Replace a peer's shared key; the old one works during the overlap")
  @Answers(201, KEY_SECRET)
  rotate(@Param('id') id: string, @Body() rotation: KeyRotationDto, @CalledBy() caller: Caller): Promise<KeySecret> {
    return this.peers.change((transaction) => this.peers.rotateKey(transaction, caller, id, rotation));
  }
}
