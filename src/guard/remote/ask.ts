// Asks Taper. Anything but a clear yes is a refusal.

import { audienceRefusal, type Checkpoint, organizationRefusal } from "../../access/audience.js";
import { type AccessRequest, decide } from "../../access/rules/decide.js";
import { parseRuleAsync } from "../../access/rules/rule.js";
import type { CredentialHeaders } from "../../contract/credentials.js";
import { causeOf, TaperError } from "../../support/errors.js";
import type { Allowed, Terms } from "../checker.js";
import type { Principal } from "../types.js";
import { type GuardAnswer, readAnswer, readDetail, readPaths } from "./wire.js";

/** As much of a `Response` as is read here. */
interface Received extends Pick<Response, "status" | "text" | "json"> {
  readonly headers: Pick<Headers, "get">;
}

export interface Remote {
  readonly url: string;
  readonly timeoutMs: number;
  readonly fetch: (url: string, init: RequestInit) => Promise<Received>;
  readonly checkpoint: Checkpoint;
}

export interface GuardQuery {
  readonly headers: CredentialHeaders;
  readonly address: string | undefined;
  /** Undefined to ask only who is calling. */
  readonly request: AccessRequest | undefined;
  /** Whether another guard has already spent a use on this request. */
  readonly spent: boolean;
}

export type Answer = Allowed & Omit<GuardAnswer, "allowed" | "reason">;

const NOT_FOR_HEADERS = /[^\t -~\x80-\xff]/;

function forwardedCredentials({
  authorization,
  apiKey,
  apiToken,
}: CredentialHeaders): Record<string, string> {
  const headers = Object.entries({ authorization, "x-api-key": apiKey, "x-api-token": apiToken }).filter(
    (header): header is [string, string] => header[1] !== undefined,
  );
  // A service may have taken them from a query or a cookie. The error of `fetch` would quote them in its log.
  if (headers.some(([, value]) => NOT_FOR_HEADERS.test(value.trimEnd())))
    throw new TaperError("bad_credentials", "the credentials have a character that no header can carry");
  return Object.fromEntries(headers);
}

async function post(
  { fetch, url, checkpoint }: Remote,
  query: GuardQuery,
  timeoutMs: number,
): Promise<Received> {
  const headers = forwardedCredentials(query.headers);
  const signal = AbortSignal.timeout(timeoutMs);
  // A redirect would take the client's credentials along.
  const send = (body: object): Promise<Received> =>
    fetch(`${url}/guard`, {
      method: "POST",
      headers,
      body: JSON.stringify(body),
      redirect: "manual",
      signal,
    });

  const plain = { ...(query.request ?? { identify: true }), address: query.address };
  const { organizations, ...audience } = checkpoint;
  const named = { ...plain, ...audience, ...(query.spent && { spend: false }) };
  // An older Taper answers 400 to a field that it does not know, so each fallback leaves out the newest fields.
  // That allows no more than before, except by `organizations` and `requireAudience`, which `readResponse` checks again.
  const attempts = [
    ...(organizations ? [{ ...named, organizations }] : []),
    ...(checkpoint.audience !== undefined || query.spent ? [named] : []),
  ];
  for (const body of attempts) {
    const response = await send(body);
    if (response.status !== 400) return response;
    await response.text();
  }
  return send(plain);
}

/** Undefined if the rule or the path settings use something that this version does not know. */
async function parseTerms({ accessRule }: Principal, paths: unknown): Promise<Terms | undefined> {
  try {
    return { rule: await parseRuleAsync(accessRule), policy: readPaths(paths) };
  } catch {
    return undefined;
  }
}

async function readResponse(response: Received, checkpoint: Checkpoint): Promise<Answer> {
  const answer: unknown = await response.json();
  if (response.status === 401) {
    // The cause decides the guard's own WWW-Authenticate, which tells a client whether a new token would help.
    // An older Taper sends no X-Taper-Cause, so then the cause is worked out from its WWW-Authenticate.
    const badToken = response.headers.get("www-authenticate")?.includes('error="invalid_token"');
    throw new TaperError(
      causeOf(response) ?? (badToken ? "invalid_token" : "bad_credentials"),
      readDetail(answer),
    );
  }
  if (response.status === 403 && checkpoint.organizations) throw new TaperError("denied", readDetail(answer));
  if (response.status === 429) {
    const retryAfter = Number(response.headers.get("retry-after"));
    throw new TaperError("throttled", readDetail(answer), { retryAfter });
  }
  if (response.status !== 200) throw new Error(`Taper answered ${response.status}`);
  const { allowed, reason, ...verdict } = readAnswer(answer);
  const misdirected = audienceRefusal(verdict.principal.audience, checkpoint);
  if (misdirected !== undefined) throw new TaperError("wrong_audience", misdirected);
  const stranger = organizationRefusal(verdict.principal.subject, checkpoint);
  if (stranger !== undefined) throw new TaperError("denied", stranger);
  if (!allowed) throw new TaperError("denied", reason);
  return {
    ...verdict,
    apiToken: response.headers.get("x-api-token") ?? undefined,
    terms: await parseTerms(verdict.principal, verdict.paths),
  };
}

/**
 * One tRPC request can run several procedures. An older Taper judges only the path as it is written, so the guard
 * checks the rule again for any path that could be tRPC's.
 */
function recheckProcedures({ terms }: Answer, request: AccessRequest): void {
  if (!terms || !/\?|\/trpc\//i.test(request.path)) return;
  const { allowed, reason } = decide(terms.rule, request, terms.policy);
  if (!allowed) throw new TaperError("denied", reason);
}

export function noVerdict(cause: unknown): TaperError {
  return new TaperError("unavailable", "Taper gave no verdict, so the request is refused", {
    cause,
    retryAfter: 1,
  });
}

export async function ask(remote: Remote, query: GuardQuery, timeoutMs: number): Promise<Answer> {
  try {
    const answer = await readResponse(await post(remote, query, timeoutMs), remote.checkpoint);
    if (query.request) recheckProcedures(answer, query.request);
    return answer;
  } catch (cause) {
    if (cause instanceof TaperError) throw cause;
    throw noVerdict(cause);
  }
}
