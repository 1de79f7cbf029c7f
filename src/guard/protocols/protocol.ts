// A protocol turns an HTTP request into the requests that rules see. Guards and the gateway share all of this folder.

import type { AccessRequest } from "../../access/rules/decide.js";

/** Counts the memory that a protocol takes to check a message or filter a reply. All are released when the request ends. */
export interface HeldBytes {
  /** Throws if there is no room for them. */
  take(bytes: number): void;
  release(bytes: number): void;
}

/** A request at or below a protocol's endpoint. */
export interface ProtocolRequest {
  readonly method: string;
  /** The decoded segments after the endpoint. None is ambiguous. */
  readonly segments: readonly string[];
  /** As sent, without the `?`. */
  readonly query: string;
  /** `name` is in lower case. It throws if the server might see another value, or none. */
  header(name: string): string | undefined;
  /**
   * Rejects beyond `limit` bytes. The service must then get this very array, in which a rewrite may change bytes.
   * `announced` is what the headers say that it asks for. If the rule refuses that, a large body is not read.
   */
  body(limit: number, announced?: AccessRequest): Promise<Uint8Array>;
  readonly held: HeldBytes;
  /** Takes the id, in JSON, that a refusal of this request must repeat. */
  readonly noteId?: ((id: string) => void) | undefined;
  /** The request that rules see for `method` on these segments below the endpoint. Throws for one that no path can hold. */
  below(method: string, ...segments: string[]): AccessRequest;
}

/** Changes a body piece by piece. If either method throws, the reply must be cut off. */
export interface BodyFilter {
  push(chunk: Uint8Array): Uint8Array;
  end(): Uint8Array;
}

/** What a filter gives when it has nothing to pass on. */
export const NO_BYTES: Uint8Array = new Uint8Array();

export interface ReplyChange {
  /** To be set, by names in lower case. One that is undefined is to be removed. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly filter?: BodyFilter | undefined;
}

/** How a request and its reply must be changed on their way. */
export interface Rewrite {
  /** To replace the client's, by names in lower case. */
  readonly requestHeaders: Readonly<Record<string, string>>;
  /** Whether the body's bytes were changed where they lie, so that a parsed copy of them is out of date. */
  readonly hasChangedBody: boolean;
  /** Takes the reply's headers. It throws for a reply that must not be delivered. */
  reply(header: (name: string) => string | undefined): ReplyChange;
}

export interface ProtocolCaller {
  readonly subject: string;
  allows(request: AccessRequest): boolean;
}

export interface Translation {
  /** The rule must allow each. */
  readonly requests: readonly [AccessRequest, ...AccessRequest[]];
  /** Other spellings of the same requests. They need no allow entry, but a deny entry refuses them. */
  readonly aliases?: readonly AccessRequest[];
  /** Whether the body may go on unread, since it cannot change what is asked for. Any other unread body is refused. */
  readonly streamsBody?: boolean;
  /** It rejects if the request is not this caller's to make. */
  rewriteFor?(caller: ProtocolCaller): Promise<Rewrite>;
}

/** It throws for a request that is not of the protocol, or that could be read in two ways. */
export type Translate = (request: ProtocolRequest) => Translation | Promise<Translation>;
