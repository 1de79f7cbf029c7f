import { type Mention, sentence, type Words } from "./sentence.js";

/** Every cause for which Taper refuses a request, with its HTTP status. Metrics and the audit log use these names. */
const STATUS_BY_CAUSE = {
  invalid_request: 400,
  no_credentials: 401,
  bad_credentials: 401,
  invalid_token: 401,
  expired_token: 401,
  revoked_token: 401,
  spent_token: 401,
  reused_refresh_token: 401,
  wrong_address: 401,
  wrong_audience: 401,
  bad_api_key: 401,
  api_key_required: 401,
  denied: 403,
  too_wide: 403,
  audience_too_wide: 403,
  cannot_manage: 403,
  over_quota: 403,
  not_found: 404,
  tokens_off: 404,
  unknown_route: 404,
  wrong_method: 405,
  conflict: 409,
  stale_version: 409,
  too_large: 413,
  no_upgrade: 426,
  throttled: 429,
  internal: 500,
  not_configured: 501,
  bad_gateway: 502,
  unavailable: 503,
  gateway_timeout: 504,
} as const;

export type Cause = keyof typeof STATUS_BY_CAUSE;

/** Names a refusal's cause to programs, which must not depend on the words of its message. */
export const CAUSE_HEADER = "x-taper-cause";

/** `named`, if this version knows that cause and it goes with that status. */
export function knownCause(named: string | null, status: number): Cause | undefined {
  return STATUS_BY_CAUSE[named as Cause] === status ? (named as Cause) : undefined;
}

/** The cause that a refusal from Taper names. */
export function causeOf({
  headers,
  status,
}: {
  headers: Pick<Headers, "get">;
  status: number;
}): Cause | undefined {
  return knownCause(headers.get(CAUSE_HEADER), status);
}

/** Whose credential a refusal was about, for the audit log. */
export interface Involved {
  subject?: string;
  /** The `sub` of the identity token that a workload or a person logged in with. */
  externalSubject?: string;
  tokenId?: string;
  parentId?: string;
  label?: string;
}

interface Details {
  /** Seconds. */
  retryAfter?: number;
  involved?: Involved;
  /** The underlying fault: logged for the operator, never sent to the caller. */
  cause?: unknown;
}

/** A refusal. Its message goes to the caller, so it never holds a secret. */
export class TaperError extends Error {
  override readonly name = "TaperError";
  readonly code: Cause;
  readonly status: number;
  readonly retryAfter: number | undefined;
  readonly involved: Involved | undefined;
  readonly mentions: readonly Mention[];

  constructor(code: Cause, words: Words, { retryAfter, involved, cause }: Details = {}) {
    const { message, mentions } = sentence`${words}`;
    super(message, { cause });
    this.mentions = mentions;
    this.code = code;
    this.status = STATUS_BY_CAUSE[code];
    this.retryAfter = retryAfter;
    this.involved = involved;
  }

  /** The same refusal, saying more of whom it concerns. */
  about(more: Involved): TaperError {
    const { code, retryAfter, cause, involved } = this;
    return new TaperError(code, this, { retryAfter, cause, involved: { ...involved, ...more } });
  }
}

export function invalid(message: Words): TaperError {
  return new TaperError("invalid_request", message);
}

export function asTaperError(error: unknown): TaperError {
  if (error instanceof TaperError) return error;
  return new TaperError("internal", "Taper failed unexpectedly; its log has the cause", { cause: error });
}

export function messageOf(error: unknown): string {
  // A connection refused on every address of a host is an AggregateError with no message of its own.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

function prefixed(name: Words, error: unknown): TaperError {
  const code = error instanceof TaperError ? error.code : "invalid_request";
  return new TaperError(code, sentence`${name}: ${error instanceof TaperError ? error : messageOf(error)}`);
}

/** Runs `read`, and puts the name of what was being read in front of any complaint. */
export function withErrorPrefix<T>(name: Words, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw prefixed(name, error);
  }
}

export function withErrorPrefixAsync<T>(name: Words, reading: Promise<T>): Promise<T> {
  return reading.catch((error) => Promise.reject(prefixed(name, error)));
}

/** For the operator: the message, then the fault behind it. */
export function explain(error: unknown): string {
  const cause = error instanceof Error ? error.cause : undefined;
  return cause === undefined ? messageOf(error) : `${messageOf(error)} (${explain(cause)})`;
}
