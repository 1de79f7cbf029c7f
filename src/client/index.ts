// `taper-auth/client`: needs only `fetch`, so it runs on Node, on Workers and in browsers.

import { Session } from "./session.js";
import type { ClientOptions, Issued, LoginOptions, Narrowing, Verdict, Whoami } from "./types.js";
import { jsonRequest, readAnswer, send, TaperClientError, unlessAborted } from "./wire.js";

export type * from "./types.js";
export { TaperClientError };

function withoutFinalSlash(url: string): string {
  return new URL(url).href.replace(/\/$/, "");
}

export class TaperClient {
  readonly #options: ClientOptions;
  readonly #url: string;
  readonly #serviceUrl: string;
  readonly #session: Session;
  /** By origin, since each may see this client at another address. */
  readonly #apiTokens = new Map<string, string>();

  constructor(options: ClientOptions) {
    this.#options = options;
    this.#url = withoutFinalSlash(options.url);
    this.#serviceUrl = withoutFinalSlash(options.serviceUrl ?? options.url);
    this.#session = new Session(this.#url, options);
  }

  /** Gets a token, with the password if there is one, and uses it from now on. */
  login(options: LoginOptions = {}): Promise<Issued> {
    return this.#session.login(options);
  }

  /** Gets a narrower token to hand to someone else. This client keeps its own. */
  narrow(options: Narrowing): Promise<Issued> {
    // Never with an X-Api-Token, which would pass on its address and its few minutes.
    return this.#session.usesTokens ? this.request("POST", "/login", options) : this.#session.issue(options);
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
    return this.request("GET", "/whoami");
  }

  authorize(method: string, path: string, sla?: string): Promise<Verdict> {
    return this.request("POST", "/authorize", { method, path, sla });
  }

  /** Calls any route of Taper, and gives its JSON. */
  async request<Answer>(method: string, path: string, body?: unknown): Promise<Answer> {
    if (!path.startsWith("/")) throw new TypeError("the path must start with /");
    return readAnswer(await this.#fetch(jsonRequest(this.#url + path, method, body), undefined));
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
    return this.#fetch(request, init?.signal ?? (input instanceof Request ? input.signal : undefined));
  }

  async #fetch(request: Request, signal: AbortSignal | undefined): Promise<Response> {
    const session = this.#session;
    const { origin } = new URL(request.url);
    const attempt = async (token: string | undefined, apiToken?: string): Promise<Response> => {
      const credentials =
        token === undefined && apiToken ? { "x-api-token": apiToken } : session.credentials(token);
      const response = await send(this.#options, request, credentials, signal);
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
    await response.body?.cancel();
    return attempt(renewed);
  }
}
