// The client's own token. Changes to it run one at a time, so that none overtakes a later one.

import { issuedAsAsked, noContent } from "./answers.js";
import { Mutex } from "./mutex.js";
import type { PlainRequest, PlainResponse } from "./round-trip.js";
import { ServerClock } from "./server-clock.js";
import { within } from "./timeouts.js";
import type { ClientOptions, Expectation, Issued, LoginOptions, SecretSource } from "./types.js";
import {
  basic,
  type CredentialHeaders,
  headerSafe,
  plainRequest,
  readAnswer,
  roundTripByFetch,
  TaperClientError,
} from "./wire.js";

function isRefusal(error: unknown): boolean {
  return error instanceof TaperClientError && [400, 401, 403].includes(error.status);
}

export class Session {
  readonly clock = new ServerClock();
  readonly #url: string;
  readonly #options: ClientOptions;
  readonly #timeoutMs: number;
  readonly #apiKey: string | undefined;
  #token: string | undefined;
  /** The `token` option, if it is a function. It is dropped at the first `login` or `logout`. */
  #source: SecretSource | undefined;
  #refreshToken: string | undefined;
  #hasLoggedInOrOut = false;
  /** The options of the last login. They are sent again when the token dies, so that the new one is as narrow. */
  #relogin: LoginOptions | undefined;
  readonly #mutex = new Mutex();
  /** The latest renewal that failed. Calls that waited for it fail with it, and do not each try in turn. */
  #failure: { error?: unknown } = {};

  constructor(url: string, options: ClientOptions, timeoutMs: number) {
    this.#url = url;
    this.#options = options;
    this.#timeoutMs = timeoutMs;
    this.#apiKey = headerSafe("apiKey", options.apiKey);
    if (typeof options.token === "function") this.#source = options.token;
    else this.#token = headerSafe("token", options.token);
    if (options.workload !== undefined) this.#relogin = {};
    this.#refreshToken = headerSafe("refreshToken", options.refreshToken);
  }

  get usesTokens(): boolean {
    return (this.#token ?? this.#source ?? this.#refreshToken ?? this.#relogin) !== undefined;
  }

  /** A workload narrows from its identity until it logs in on purpose, so that a child can outlast the client's own token. */
  get narrowsFromToken(): boolean {
    return this.#options.workload === undefined ? this.usesTokens : this.#hasLoggedInOrOut;
  }

  /** A service is shown a token rather than the password, unless an API key will earn an X-Api-Token. */
  preferToken(): void {
    if (!this.usesTokens && this.#options.password !== undefined && this.#apiKey === undefined)
      this.#relogin = {};
  }

  /** The headers to send: the token if there is one and else the password, with any API key beside it. */
  credentials(token: string | undefined): CredentialHeaders {
    const { user = "", password } = this.#options;
    if (token !== undefined) return { authorization: `Bearer ${token}`, ...this.#apiKeyHeader };
    if (password !== undefined) return { authorization: basic(user, password), ...this.#apiKeyHeader };
    return this.#apiKeyHeader;
  }

  /** The token to send, if this client sends tokens. */
  token(): Promise<string | undefined> {
    const failure = this.#failure;
    return this.#mutex.whenUnlocked(() => {
      if (this.#source) return this.#read("token", this.#source);
      return this.#token ?? (this.usesTokens ? this.replace(undefined, failure) : undefined);
    });
  }

  /** A successor to a token that was refused, or that same token if there is none. Overlapping calls share one. */
  replace(stale: string | undefined, earlierFailure = this.#failure): Promise<string | undefined> {
    return this.#mutex.runExclusive(async () => {
      if (this.#source) return this.#read("token", this.#source);
      if (this.#token !== undefined && this.#token !== stale) return this.#token;
      if (this.#failure !== earlierFailure) throw this.#failure.error;
      await this.#renew().catch((error: unknown) => {
        this.#failure = { error };
        throw error;
      });
      return this.#token;
    });
  }

  /** Asks for a token with `token`, or else with what the client was made with. */
  async issue(options: LoginOptions, token?: string): Promise<Issued> {
    const { workload, identityToken, token: given } = this.#options;
    if (identityToken) {
      const body = { ...options, identityToken: await this.#read("identityToken", identityToken) };
      return this.#post(`/workloads/${workload}/login`, body, {}, issuedAsAsked(options));
    }
    const parent = typeof given === "function" ? await this.#read("token", given) : token;
    return this.#post("/login", options, this.credentials(parent), issuedAsAsked(options));
  }

  login(options: LoginOptions): Promise<Issued> {
    const isFirst = !this.narrowsFromToken || this.#source !== undefined;
    // From this moment no call may act with the client's full rights, even if the login is refused.
    const giveUpFullRights = (): void => {
      [this.#token, this.#source, this.#relogin] = [undefined, undefined, options];
    };
    if (isFirst) giveUpFullRights();
    this.#hasLoggedInOrOut = true;
    return this.#mutex.runExclusive(() => {
      // Again, since a workload's automatic login may have stored a full token while this call waited.
      if (isFirst) giveUpFullRights();
      return this.#login(options);
    });
  }

  refresh(): Promise<Issued> {
    return this.#mutex.runExclusive(() => this.#refresh());
  }

  revoke(token: string): Promise<void> {
    return this.#post("/revoke", { token }, this.#apiKeyHeader, noContent);
  }

  logout(): Promise<void> {
    return this.#mutex.runExclusive(async () => {
      const token = this.#source
        ? await this.#read("token", this.#source)
        : (this.#refreshToken ?? this.#token);
      if (token === undefined) throw new TypeError("there is no token to log out");
      await this.revoke(token);
      // The dead token stays, so that later calls are refused and do not fall back to the password.
      [this.#token, this.#refreshToken, this.#relogin] = [this.#token ?? token, undefined, undefined];
      [this.#source, this.#hasLoggedInOrOut] = [undefined, true];
    });
  }

  /** One request to Taper, whose answer also tells its time. */
  async exchange(request: PlainRequest, credentials: CredentialHeaders): Promise<PlainResponse> {
    const exchange = this.#options.exchange ?? roundTripByFetch(this.#options);
    const response = await within(this.#timeoutMs, new URL(this.#url).origin, (signal) =>
      exchange({ ...request, headers: { ...request.headers, ...credentials } }, signal),
    );
    this.clock.observe(response.headers);
    return response;
  }

  get #apiKeyHeader(): CredentialHeaders {
    return this.#apiKey === undefined ? {} : { "x-api-key": this.#apiKey };
  }

  async #login(options: LoginOptions): Promise<Issued> {
    const { password, token, refreshToken } = this.#options;
    // A client that was given only a token or a pair narrows its current token, and cannot log in again later.
    if (password === undefined && typeof token !== "function" && (token ?? refreshToken) !== undefined) {
      return this.#adopt(await this.issue(options, this.#token ?? (await this.#refresh()).token), undefined);
    }
    // Logging in again would hand a use-limited token fresh uses.
    return this.#adopt(await this.issue(options), options.usageLimit === undefined ? options : undefined);
  }

  async #refresh(): Promise<Issued> {
    const refreshToken = this.#refreshToken;
    if (refreshToken === undefined) throw new TypeError("there is no refresh token");
    return this.#adopt(
      await this.#post("/refresh", { refreshToken }, this.#apiKeyHeader, issuedAsAsked({ refresh: true })),
      this.#relogin,
    );
  }

  /** Tries the refresh token, then a new login, and drops either once it is refused. Throws if no token is left. */
  async #renew(): Promise<void> {
    const relogin = this.#relogin;
    if (this.#refreshToken === undefined && !relogin) return;
    try {
      await (this.#refreshToken === undefined ? this.#login(relogin ?? {}) : this.#refresh());
    } catch (error) {
      // A function may give a valid secret the next time, so a refusal does not stop later tries.
      const mayChange =
        this.#options.identityToken !== undefined || typeof this.#options.token === "function";
      if (!isRefusal(error) || this.#token === undefined || mayChange) throw error;
      if (this.#refreshToken === undefined) this.#relogin = undefined;
      this.#refreshToken = undefined;
      await this.#renew();
    }
  }

  async #read(name: string, source: SecretSource): Promise<string | undefined> {
    const secret = await within(this.#timeoutMs, name, async () => source());
    // A function that returns nothing is an error. Taken for "no token", it would send the API key alone.
    return headerSafe(name, secret ?? "");
  }

  async #adopt(issued: Issued, relogin: LoginOptions | undefined): Promise<Issued> {
    [this.#token, this.#refreshToken, this.#relogin] = [issued.token, issued.refreshToken, relogin];
    await within(this.#timeoutMs, "onTokens", async () => this.#options.onTokens?.(issued));
    return issued;
  }

  async #post<Answer>(
    path: string,
    body: unknown,
    credentials: CredentialHeaders,
    expected: Expectation,
  ): Promise<Answer> {
    return readAnswer(
      await this.exchange(plainRequest(this.#url + path, "POST", body), credentials),
      expected,
    );
  }
}
