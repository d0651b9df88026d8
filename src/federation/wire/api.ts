// The documents of the REST API under /federation.

export interface OriginDocument {
  nodeId: string;
  publicKeys: string[];
  required: boolean;
}
