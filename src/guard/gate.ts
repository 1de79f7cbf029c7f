// What every guard does with a request, in either mode and under any framework.

import { type AccessRequest, decide } from "../access/rules/decide.js";
import type { Rule } from "../access/rules/rule.js";
import { withoutPrivateQuery } from "../access/rules/trpc.js";
import { credentialHeaders, originOf } from "../contract/incoming.js";
import { passesAsPreflight } from "../contract/preflight.js";
import { taperReply } from "../contract/refusal.js";
import type { Reply } from "../contract/reply.js";
import { requestLines } from "../contract/request-log.js";
import { asTaperError, type Cause, explain, TaperError } from "../support/errors.js";
import { printable } from "../support/text.js";
import type { NodeResponse } from "./adapters/node-response.js";
import type { Allowed, Checker } from "./checker.js";
import type { Common } from "./options.js";
import { prefixRemover } from "./prefix.js";
import type { Admitted, Principal, Refused, Sla, Verdict } from "./types.js";
import type { Visit } from "./visit.js";

/** Applies a protocol's changes: to a node:http request and response, or to those of the Fetch API. */
export interface Rewriter {
  onNode(request: object, response: NodeResponse): void;
  request(request: Request): Request;
  response(response: Response): Response;
}

interface Judgement {
  readonly allowed: Allowed;
  /** What rules saw. */
  readonly requests: readonly AccessRequest[];
  readonly rewriter?: Rewriter | undefined;
}

/** A request that may go on, with what is left for the framework's adapter to do. */
export interface AdmittedVisit extends Admitted {
  readonly rewriter?: Rewriter | undefined;
  /** To be called once, with the reply's status if there is one. */
  readonly log?: ((status?: number) => void) | undefined;
}

/** What a guard's `protocol` adds. It is handed in, so that a guard with none need not be bundled with any. */
export interface GuardProtocol {
  /** Whether it changes requests and replies. */
  readonly rewrites?: boolean;
  /** The answer to a request that the protocol serves by itself. */
  ownReply?(visit: Visit): Reply | undefined;
  /** The usual refusal, as the protocol's clients need it. */
  refusal?(usual: Reply, error: TaperError, visit: Visit): Reply;
  /** Undefined for a request that is not of the protocol. */
  isPublic?(rule: Rule, visit: Visit, target: string, sla: string | undefined): Promise<boolean | undefined>;
  judge(
    visit: Visit,
    target: string,
    sla: string | undefined,
    check: (request: AccessRequest | undefined) => Promise<Allowed>,
  ): Promise<Judgement>;
}

/** `sla` is what the service's own callback gave. The gate rejects only if that does: any other fault is a refusal. */
export type Gate = (visit: Visit, sla: Sla | PromiseLike<Sla>) => Promise<AdmittedVisit | Refused>;

/** The causes for which a token or an API key that is tied to an address is refused. */
const ADDRESS_CAUSES: readonly Cause[] = ["wrong_address", "bad_api_key"];
/** For preflights. A remote guard does not know Taper's path settings before it has asked about a credential. */
const LENIENT = { ambiguousPaths: "every-reading" } as const;

function anonymous(): Admitted {
  return { principal: undefined, headers: undefined };
}

/** So that a handler that changes its principal changes no other request's. */
function copyOf(principal: Principal): Principal {
  const { accessRule, audience } = principal;
  const copy = {
    ...principal,
    accessRule: { allow: accessRule.allow.slice(), deny: accessRule.deny.slice() },
  };
  if (audience) copy.audience = audience.slice();
  return copy;
}

function admitted({ principal, apiToken }: Allowed): Admitted {
  // A shared cache would hand the token to the next client.
  const headers =
    apiToken === undefined ? undefined : { "x-api-token": apiToken, "cache-control": "no-store" };
  return { principal: copyOf(principal), headers };
}

function errorFor(thrown: unknown, { peer }: Visit): TaperError {
  const error = asTaperError(thrown);
  if (error.cause !== undefined) console.error(`taper: ${printable(explain(error))}`);
  if (peer !== undefined || !ADDRESS_CAUSES.includes(error.code)) return error;
  const hint =
    "this server does not tell the guard who connected, so for credentials that are tied to an address, give the guard a peerAddress";
  return new TaperError(error.code, `${error.message}; ${hint}`);
}

/** The reply is under way by then, so a log that fails must not fail it. */
function logger({ log, clock }: Common, { allowed, requests }: Judgement): AdmittedVisit["log"] {
  if (!log) return undefined;
  return (status) => {
    try {
      for (const line of requestLines(allowed.principal, requests, status, clock.now())) log(line);
    } catch (error) {
      console.error("taper: logRequests failed", error);
    }
  };
}

export function gateOf(common: Common, checker: Checker, protocol?: GuardProtocol): Gate {
  const { trustedProxies, pathPrefix, publicRule, allowPreflight } = common;
  const withoutOwnPrefix = prefixRemover(pathPrefix);

  async function admit(visit: Visit, sla: string | undefined): Promise<AdmittedVisit> {
    const target = withoutOwnPrefix(visit.target);
    const request = { method: visit.method, path: withoutPrivateQuery(target), sla };
    if (allowPreflight && passesAsPreflight(request, visit, LENIENT)) return anonymous();
    if (publicRule) {
      const byProtocol = protocol?.isPublic && (await protocol.isPublic(publicRule, visit, target, sla));
      // This uses the default path policy and not Taper's, so an ambiguous path is never public.
      if (byProtocol ?? decide(publicRule, request).allowed) return anonymous();
    }
    const check = (asked: AccessRequest | undefined): Promise<Allowed> => {
      const checking = checker(credentialHeaders(visit), originOf(visit, trustedProxies), asked, visit);
      // Other requests may be waiting for this check, so it must finish even if this client goes away.
      visit.keepAlive(checking);
      return checking;
    };
    const judged: Judgement = protocol
      ? await protocol.judge(visit, target, sla, check)
      : { allowed: await check(request), requests: [request] };
    const { principal, headers } = admitted(judged.allowed);
    return { principal, headers, rewriter: judged.rewriter, log: logger(common, judged) };
  }

  return async (visit, givenSla) => {
    // Most requests have no SLA, and need not wait for one.
    const sla = (givenSla && (await givenSla)) ?? undefined;
    const own = protocol?.ownReply?.(visit);
    if (own) return { refusal: own };
    try {
      return await admit(visit, sla);
    } catch (thrown) {
      const error = errorFor(thrown, visit);
      const usual = taperReply(error);
      return { refusal: protocol?.refusal?.(usual, error, visit) ?? usual };
    }
  };
}

/** For a caller who sends the reply by itself, so that its status is never known here. */
export function verdictOf(outcome: AdmittedVisit | Refused): Verdict {
  if (outcome.refusal) return outcome;
  outcome.log?.();
  return { principal: outcome.principal, headers: outcome.headers };
}
