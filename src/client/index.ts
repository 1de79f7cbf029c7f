// `taper-auth/client`: needs only `fetch`, so it runs on Node, on Workers and in browsers.

import type { ClientOptions, Issued, LoginOptions, Narrowing, Verdict, Whoami } from "./types.js";
import {
  basic,
  type CredentialHeaders,
  headerSafe,
  jsonRequest,
  readAnswer,
  TaperClientError,
  withCredentials,
} from "./wire.js";

export type * from "./types.js";
export { TaperClientError };

export class TaperClient {
  readonly #options: ClientOptions;
  readonly #url: string;
  readonly #serviceUrl: string;
  readonly #apiKey: string | undefined;
  #token: string | undefined;
  #refreshToken: string | undefined;
  /** By origin, since each may see this client at another address. */
  readonly #apiTokens = new Map<string, string>();
  /** How to log in again when the token dies. Repeating it keeps the narrowing. */
  #relogin: LoginOptions | undefined;
  #renewing: Promise<Issued> | undefined;

  constructor(options: ClientOptions) {
    this.#options = options;
    this.#url = new URL(options.url).href.replace(/\/$/, "");
    this.#serviceUrl = new URL(options.serviceUrl ?? options.url).href.replace(/\/$/, "");
    this.#apiKey = headerSafe("apiKey", options.apiKey);
    this.#token = headerSafe("token", options.token);
    this.#refreshToken = options.refreshToken;
  }

  /** Gets a token, with the password if there is one, and uses it from now on. */
  async login(options: LoginOptions = {}): Promise<Issued> {
    const lasting =
      this.#options.password !== undefined ||
      (this.#apiKey !== undefined && !this.#options.token && !this.#options.refreshToken);
    if (!lasting) return this.#takeUp(await this.narrow(options), undefined);
    const issued = await this.#post<Issued>("/login", options, this.#lastingCredentials());
    // Logging in again would hand a use-limited token fresh uses.
    return this.#takeUp(issued, options.usageLimit === undefined ? options : undefined);
  }

  /** Gets a narrower token to hand to someone else. This client keeps its own. */
  narrow(options: Narrowing): Promise<Issued> {
    // An X-Api-Token would pass on its address and its few minutes.
    return this.#token === undefined && this.#refreshToken === undefined
      ? this.#post("/login", options, this.#lastingCredentials())
      : this.request("POST", "/login", options);
  }

  /** Spends the refresh token. Calls that overlap share one exchange. */
  refresh(): Promise<Issued> {
    this.#renewing ??= this.#renew().finally(() => {
      this.#renewing = undefined;
    });
    return this.#renewing;
  }

  whoami(): Promise<Whoami> {
    return this.request("GET", "/whoami");
  }

  authorize(method: string, path: string, sla?: string): Promise<Verdict> {
    return this.request("POST", "/authorize", { method, path, sla });
  }

  /** Revokes the client's token, and its pair if it has one. Later calls fail until `login`. */
  async logout(): Promise<void> {
    await this.#renewing?.catch(() => {});
    const token = this.#refreshToken ?? this.#token;
    if (token === undefined) throw new TypeError("there is no token to log out");
    await this.revoke(token);
    [this.#token, this.#refreshToken, this.#relogin] = [this.#token ?? token, undefined, undefined];
  }

  /** Revokes a token as its holder. */
  revoke(token: string): Promise<void> {
    return this.#post("/revoke", { token }, { "x-api-key": this.#apiKey });
  }

  /** Calls any route of Taper, and gives its JSON. */
  async request<Answer>(method: string, path: string, body?: unknown): Promise<Answer> {
    return readAnswer(await this.fetch(jsonRequest(this.#url + path, method, body)));
  }

  /** `fetch` with credentials. A path is taken from `serviceUrl`. After a 401 it renews and retries, once. */
  async fetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
    const isPath = typeof input === "string" && input.startsWith("/");
    const request = new Request(isPath ? this.#serviceUrl + input : input, init);
    const { origin } = new URL(request.url);
    const toTaper = origin === new URL(this.#url).origin;
    if (!toTaper && origin !== new URL(this.#serviceUrl).origin) {
      throw new TypeError(`${origin} is neither url nor serviceUrl, so it gets no credentials`);
    }
    if (this.#token === undefined) {
      // A service is shown a token rather than the password, unless an API key will earn an X-Api-Token.
      if (!toTaper && this.#options.password !== undefined && this.#apiKey === undefined)
        this.#relogin ??= {};
      if (this.#refreshToken !== undefined || this.#relogin) await this.refresh();
    }

    const [token, apiToken] = [this.#token, this.#apiTokens.get(origin)];
    const response = await this.#attempt(request, origin, apiToken);
    if (response.status !== 401) return response;
    if (token === undefined && apiToken === undefined) return response;
    if (token !== undefined && token === this.#token && !this.#refreshToken && !this.#relogin)
      return response;

    await response.body?.cancel();
    if (token === undefined) this.#apiTokens.delete(origin);
    // If the token has changed, another call has renewed it already.
    else if (token === this.#token) await this.refresh();
    return this.#attempt(request, origin, undefined);
  }

  async #attempt(request: Request, origin: string, apiToken: string | undefined): Promise<Response> {
    if (this.#token !== undefined) {
      return this.#send(request, { authorization: `Bearer ${this.#token}`, "x-api-key": this.#apiKey });
    }
    const response = await this.#send(
      request,
      apiToken ? { "x-api-token": apiToken } : this.#lastingCredentials(),
    );
    const offered = response.headers.get("x-api-token");
    if (offered) this.#apiTokens.set(origin, offered);
    return response;
  }

  async #renew(): Promise<Issued> {
    const [refreshToken, relogin] = [this.#refreshToken, this.#relogin];
    if (refreshToken === undefined) {
      if (relogin) return this.login(relogin);
      throw new TypeError("there is no refresh token");
    }
    try {
      return await this.#takeUp(
        await this.#post("/refresh", { refreshToken }, { "x-api-key": this.#apiKey }),
        relogin,
      );
    } catch (error) {
      if (!(error instanceof TaperClientError) || error.status !== 401 || !relogin) throw error;
      return this.login(relogin);
    }
  }

  async #takeUp(issued: Issued, relogin: LoginOptions | undefined): Promise<Issued> {
    [this.#token, this.#refreshToken, this.#relogin] = [issued.token, issued.refreshToken, relogin];
    await this.#options.onTokens?.(issued);
    return issued;
  }

  #lastingCredentials(): CredentialHeaders {
    const { user = "", password } = this.#options;
    return {
      authorization: password === undefined ? undefined : basic(user, password),
      "x-api-key": this.#apiKey,
    };
  }

  async #post<Answer>(path: string, body: unknown, credentials: CredentialHeaders): Promise<Answer> {
    return readAnswer(await this.#send(jsonRequest(this.#url + path, "POST", body), credentials));
  }

  #send(request: Request, credentials: CredentialHeaders): Promise<Response> {
    const { fetch: send = fetch } = this.#options;
    return send(withCredentials(request, credentials));
  }
}
