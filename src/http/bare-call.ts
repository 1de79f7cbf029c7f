import { type Credentials, type Origin, readCredentials } from "../contract/credentials.js";
import { credentialHeaders, originOf, type RequestHead } from "../contract/incoming.js";
import type { Reply } from "../contract/reply.js";
import { involving } from "../issuer/audit.js";
import type { Caller } from "../issuer/authentication/caller.js";
import type { Issuer } from "../issuer/issuer.js";
import { apiTokenFor } from "../issuer/tokens/mint.js";
import type { TaperError } from "../support/errors.js";

/** One request to one route, as far as its headers go. It needs no framework. */
export class BareCall<Head extends RequestHead = RequestHead> {
  readonly issuer: Issuer;
  readonly incoming: Head;
  /** The method and path pattern. */
  readonly route: string;
  origin: Origin;
  /** Set once the credentials are verified, so that the record of a later refusal says whose it was. */
  caller: Caller | undefined;

  constructor(issuer: Issuer, incoming: Head, route: string) {
    this.issuer = issuer;
    this.incoming = incoming;
    this.route = route;
    this.origin = originOf(incoming, issuer.settings.trustedProxies);
  }

  credentials(): Credentials {
    return readCredentials(credentialHeaders(this.incoming));
  }

  /** A success, with the X-Api-Token that a caller with an API key is due. */
  succeeded(caller: Caller, reply: Reply): Reply | Promise<Reply> {
    return caller.hasKey ? this.#withApiToken(caller, reply) : reply;
  }

  async #withApiToken(caller: Caller, reply: Reply): Promise<Reply> {
    const apiToken = await apiTokenFor(this.issuer, caller);
    if (apiToken === undefined) return reply;
    reply.headers["x-api-token"] = apiToken;
    // For a proxy that copies the token onto an answer that a shared cache may keep.
    reply.headers.vary = "Authorization, X-Api-Key, X-Api-Token";
    return reply;
  }

  /** Puts a refusal on record, whether it goes out as an error or as an answer of "no". */
  refused({ code, message, involved }: Pick<TaperError, "code" | "message"> & Partial<TaperError>): void {
    this.issuer.observer.audit({
      event: "refused",
      what: code,
      ...(involved ?? (this.caller && involving(this.caller.grant))),
      address: (this.origin.address ?? this.origin.peer)?.text,
      route: this.route,
      detail: message,
    });
  }
}
