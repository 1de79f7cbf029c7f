import type { RoundTrip } from "./round-trip.js";

export interface AccessRule {
  allow: string[];
  deny: string[];
}

/** What a new token gives up. */
export interface Narrowing {
  limitAllow?: string | string[] | undefined;
  extraDeny?: string | string[] | undefined;
  /** Such as `45s`, `1h30m` or `2d`. */
  expiresIn?: string | undefined;
  expiresAtTime?: string | undefined;
  bindToIp?: boolean | undefined;
  usageLimit?: number | undefined;
  /** `false` keeps the token and its descendants from users, keys and other tokens, whatever its rule. */
  manage?: boolean | undefined;
  /** The services at which the token works. A child may only drop some of its parent's. */
  audience?: string | string[] | undefined;
  /** Up to 64 characters, such as a job's name. `whoami`, guarded services and the audit log show it. */
  label?: string | undefined;
}

export interface LoginOptions extends Narrowing {
  /** Also get a refresh token. Needs a password. */
  refresh?: boolean | undefined;
}

export interface Issued {
  token: string;
  accessRule: AccessRule;
  expiresAtTime: string;
  usageLimit?: number;
  /** Absent when the token may manage. */
  manage?: false;
  /** Absent when the token works at any service. */
  audience?: string[];
  refreshToken?: string;
  refreshExpiresAtTime?: string;
}

export interface Whoami {
  subject: string;
  accessRule: AccessRule;
  id?: string;
  expiresAtTime?: string;
  usageLeft?: number;
  /** Absent when the caller may manage. */
  manage?: false;
  /** The audience. Absent when the caller's credential works at any service. */
  aud?: string[];
  label?: string;
  /** The id of the token that this one was obtained with. */
  parentId?: string;
  /** The one address that it works from. */
  boundIp?: string;
  /** The addresses that its API key works from. */
  allowedIps?: string[];
  apiKeyId?: string;
  /** Whether that key must come with every use. */
  apiKeyRequired?: boolean;
  pairId?: string;
}

export interface Verdict {
  allowed: boolean;
  subject: string;
  reason: string;
}

/** Whether a successful answer is the one that its route gives. */
export type Expectation = (body: unknown, status: number) => boolean;

/** Gives a secret that changes with time, such as one in a file that another program replaces. */
export type SecretSource = () => string | Promise<string>;

export interface ClientOptions {
  /** Where Taper is. */
  url: string;
  /** Where the guarded service is, if not there too. Credentials go to these two origins and no other. */
  serviceUrl?: string | undefined;
  /** `<org>/<user>`. */
  user?: string | undefined;
  password?: string | undefined;
  /** A function is called before each request, and once more after a 401. */
  token?: string | SecretSource | undefined;
  refreshToken?: string | undefined;
  apiKey?: string | undefined;
  /** `<org>/<name>` of the workload to log in as. Needs `identityToken`. */
  workload?: string | undefined;
  /** Gives the token in which the platform says who this job is. It is called for each login. */
  identityToken?: SecretSource | undefined;
  /** Called with each new token or pair that the client takes up, so that it can be saved. Calls wait for it. */
  onTokens?: ((issued: Issued) => void | Promise<void>) | undefined;
  /** How long to wait for each answer. By default 30 s for Taper, and 5 min for the headers of a `fetch`. */
  timeoutMs?: number | undefined;
  fetch?: ((request: Request, init: RequestInit) => Promise<Response>) | undefined;
  /** @internal The `taper` command calls Taper with this, since Node is slow to load `Request` and `Response`. */
  exchange?: RoundTrip | undefined;
}
