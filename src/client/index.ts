export type * from '../federation/wire/api.js';
export type * from '../wire/api.js';
export { RawJson } from '../wire/json-text.js';
export { everyItem, HubClient, type HubEvent, type Paging } from './hub-client.js';
export { ApiError, type HubClientOptions, HubUnreachable } from './transport.js';
