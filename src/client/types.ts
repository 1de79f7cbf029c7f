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
  refreshToken?: string;
  refreshExpiresAtTime?: string;
}

export interface Whoami {
  subject: string;
  accessRule: AccessRule;
  id?: string;
  expiresAtTime?: string;
  usageLeft?: number;
}

export interface Verdict {
  allowed: boolean;
  subject: string;
  reason: string;
}

export interface ClientOptions {
  /** Where Taper is. */
  url: string;
  /** Where the guarded service is, if not there too. Credentials go to these two origins and no other. */
  serviceUrl?: string | undefined;
  /** `<org>/<user>`. */
  user?: string | undefined;
  password?: string | undefined;
  token?: string | undefined;
  refreshToken?: string | undefined;
  apiKey?: string | undefined;
  /** Called with each new token or pair that the client takes up, so that it can be saved. Calls wait for it. */
  onTokens?: ((issued: Issued) => void | Promise<void>) | undefined;
  fetch?: ((request: Request, init: RequestInit) => Promise<Response>) | undefined;
}
