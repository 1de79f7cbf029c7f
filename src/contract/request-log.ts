// The record of an allowed request. The gateway, the guards and the proxy checks all write it in this one form,
// which is that of the audit log, so that `taper rule learn` and `taper audit tree` can read any of them.

import type { AccessRequest } from "../access/rules/decide.js";
import { parsePath, withoutQuery } from "../access/rules/path.js";
import { pathOf } from "../access/rules/spelling.js";
import { mayRunOthers, proceduresOf, withoutPrivateQuery } from "../access/rules/trpc.js";
import type { Involved } from "../support/errors.js";
import { withoutSecrets } from "../support/text.js";
import { type AllowedEvent, auditLine } from "./audit.js";

/** A `Principal` is one. */
type Requester = { readonly [Name in keyof Involved]?: string | undefined };

/** The paths that the rule had to allow: the request's own, and each member's if it is a tRPC batch. */
function allowedPaths(target: string): string[] {
  const own = withoutQuery(target);
  if (own === target) return [own];
  const path = parsePath(target);
  if (!("segments" in path) || !mayRunOthers(path.segments)) return [own];
  const found = proceduresOf([path.segments], target);
  const members = "procedures" in found ? found.procedures.filter(({ likely }) => likely) : [];
  return [own, ...members.map(({ segments }) => pathOf(segments))];
}

/** The members of such a batch differ from one reading to the next, so its line says only that it is one. */
function isAmbiguousBatch(target: string): boolean {
  return withoutPrivateQuery(target).includes("?") && !("segments" in parsePath(target));
}

/**
 * One event for each path that rules saw, which for most requests is one. `requests` have no path prefix.
 * `status` is that of the service's reply, where it is known.
 */
export function requestEvents(
  { subject, tokenId, parentId, label }: Requester,
  requests: readonly AccessRequest[],
  status: number | undefined,
): AllowedEvent[] {
  return requests.flatMap(({ method, path: target, sla }) =>
    allowedPaths(target).map((path) => ({
      event: "allowed",
      what: "request",
      subject,
      tokenId,
      parentId,
      label,
      method,
      path: withoutSecrets(path),
      sla,
      status,
      batch: isAmbiguousBatch(target) || undefined,
    })),
  );
}

/** The same, as lines of JSON with no line end. */
export function requestLines(
  requester: Requester,
  requests: readonly AccessRequest[],
  status: number | undefined,
  nowMs: number,
): string[] {
  return requestEvents(requester, requests, status).map((event) => auditLine(event, nowMs));
}
