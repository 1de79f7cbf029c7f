// `taper-auth/client`: needs only `fetch`, so it runs on Node, on Workers and in browsers.

import { issuedAsAsked, isVerdict, isWhoami } from "./answers.js";
import { assertOneIdentity } from "./options.js";
import type { PlainResponse } from "./round-trip.js";
import { Session } from "./session.js";
import { checkedTimeout, unlessAborted, within } from "./timeouts.js";
import type {
  ClientOptions,
  Expectation,
  Issued,
  LoginOptions,
  Narrowing,
  Verdict,
  Whoami,
} from "./types.js";
import { type CredentialHeaders, plainRequest, readAnswer, send, TaperClientError } from "./wire.js";

export type * from "./types.js";
export { TaperClientError };

/** As long as Node itself waits for headers, since a service may be slow on purpose. */
const SERVICE_TIMEOUT_MS = 300_000;

function withoutFinalSlash(url: string): string {
  return new URL(url).href.replace(/\/$/, "");
}

export class TaperClient {
  readonly #options: ClientOptions;
  readonly #url: string;
  readonly #serviceUrl: string;
  readonly #session: Session;
  /** The latest X-Api-Token from each origin. Each is bound to the address at which its origin sees this client. */
  readonly #apiTokens = new Map<string, string>();

  constructor(options: ClientOptions) {
    assertOneIdentity(options);
    this.#options = options;
    this.#url = withoutFinalSlash(options.url);
    this.#serviceUrl = withoutFinalSlash(options.serviceUrl ?? options.url);
    this.#session = new Session(this.#url, options, checkedTimeout(options.timeoutMs));
  }

  /** Gets a token, with the password or identity if there is one, and uses it from now on. */
  login(options: LoginOptions = {}): Promise<Issued> {
    return this.#session.login(options);
  }

  /** Gets a narrower token to hand to someone else. This client keeps its own. */
  narrow(options: Narrowing = {}): Promise<Issued> {
    // An X-Api-Token is never the parent, since the child would inherit its address binding and its short lifetime.
    return this.#session.narrowsFromToken
      ? this.request("POST", "/login", options, issuedAsAsked(options))
      : this.#session.issue(options);
  }

  /** Spends the refresh token now. */
  refresh(): Promise<Issued> {
    return this.#session.refresh();
  }

  /** Revokes the client's token, and its pair if it has one. Later calls fail until `login`. */
  logout(): Promise<void> {
    return this.#session.logout();
  }

  /** Revokes a token as its holder. */
  revoke(token: string): Promise<void> {
    return this.#session.revoke(token);
  }

  whoami(): Promise<Whoami> {
    return this.request("GET", "/whoami", undefined, isWhoami);
  }

  /** `audience` names the service that the request would go to. */
  authorize(method: string, path: string, sla?: string, audience?: string): Promise<Verdict> {
    return this.request("POST", "/authorize", { method, path, sla, audience }, isVerdict);
  }

  /** Seconds until a time in one of Taper's answers, by Taper's clock. */
  secondsUntil(time: string): number {
    return (Date.parse(time) - this.#session.clock.now()) / 1000;
  }

  /** Calls any route of Taper, and gives its JSON. An answer that fails `expected` is an error. */
  async request<Answer>(
    method: string,
    path: string,
    body?: unknown,
    expected?: Expectation,
  ): Promise<Answer> {
    if (!path.startsWith("/")) throw new TypeError("the path must start with /");
    const request = plainRequest(this.#url + path, method, body);
    const { origin } = new URL(this.#url);
    const response = await this.#withCredentials(origin, undefined, (credentials) =>
      this.#session.exchange(request, credentials),
    );
    return readAnswer(response, expected);
  }

  /** `fetch` with credentials. A path is taken from `serviceUrl`. After a 401 it renews and retries, once. */
  async fetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    const request = new Request(
      typeof input === "string" && input.startsWith("/") ? this.#serviceUrl + input : input,
      init,
    );
    const { origin } = new URL(request.url);
    if (![this.#url, this.#serviceUrl].some((url) => new URL(url).origin === origin)) {
      throw new TypeError(`${origin} is neither url nor serviceUrl, so it gets no credentials`);
    }
    this.#session.preferToken();
    const signal = init?.signal ?? (input instanceof Request ? input.signal : undefined);
    return this.#withCredentials(origin, signal, (credentials) => {
      const sending = (until: AbortSignal): Promise<Response> =>
        send(this.#options, request, credentials, until);
      // Every Request has a signal, asked for or not, so only one in `init` stands in for the timeout.
      if (init?.signal) return sending(init.signal);
      return within(this.#options.timeoutMs ?? SERVICE_TIMEOUT_MS, origin, (timeout) =>
        sending(signal ? AbortSignal.any([signal, timeout]) : timeout),
      );
    });
  }

  /** Sends with the current credentials. After a 401 it sends once more, if there are others to try. */
  async #withCredentials<Reply extends Response | PlainResponse>(
    origin: string,
    signal: AbortSignal | undefined,
    exchange: (credentials: CredentialHeaders) => Promise<Reply>,
  ): Promise<Reply> {
    const session = this.#session;
    const attempt = async (token: string | undefined, apiToken?: string): Promise<Reply> => {
      const credentials =
        token === undefined && apiToken ? { "x-api-token": apiToken } : session.credentials(token);
      const response = await exchange(credentials);
      const offered = response.headers.get("x-api-token");
      if (offered) this.#apiTokens.set(origin, offered);
      return response;
    };

    const token = await unlessAborted(session.token(), signal);
    const apiToken = this.#apiTokens.get(origin);
    const response = await attempt(token, apiToken);
    if (response.status !== 401 || (token ?? apiToken) === undefined) return response;

    this.#apiTokens.delete(origin);
    const renewed = token && (await unlessAborted(session.replace(token), signal));
    if (token !== undefined && renewed === token) return response;
    if ("body" in response) await response.body?.cancel();
    return attempt(renewed);
  }
}
