// Every line that the audit log can hold. Writers and readers import these types, so neither can forget an event.
// Programs read the log: a field or a value may be added, but never renamed or reinterpreted.

import type { Clock } from "../support/clock.js";
import { type Cause, explain, type Involved } from "../support/errors.js";
import { FaultFilter } from "../support/fault-filter.js";
import { rememberingLast } from "../support/memo.js";
import { printable } from "../support/text.js";

/** Who acted, and from where. */
export interface Actor extends Involved {
  readonly address?: string | undefined;
}

/** The tokens that were ended, each with its descendants. */
export type Ending = {
  /** For a subject, an organisation or everything: only tokens of an earlier generation ended. */
  readonly generation?: number | undefined;
} & (
  | {
      /** A key's tokens are all that were obtained with it, and those of each pair that is bound to it. */
      readonly scope: "token" | "pair" | "key" | "subject" | "organization";
      readonly id: string;
      /** For a token that was named by its id alone: it ended only if it is this subject's. */
      readonly subject?: string | undefined;
    }
  /** "listed" means those that have `revoked` lines of their own, just before this one. */
  | { readonly scope: "everything" | "listed" }
);

/** Its `Actor` fields describe the new token. */
export interface IssuedEvent extends Actor {
  readonly event: "issued";
  readonly what: "access" | "api" | "refresh" | "signed" | "service";
  readonly subject: string;
  readonly tokenId: string;
  readonly expiresAt: number;
  readonly keyId?: string | undefined;
  readonly pairId?: string | undefined;
  /** A service token's consumer. */
  readonly target?: string;
  readonly generation: number;
  /** The refresh token that was spent on this one. */
  readonly ended?: Ending | undefined;
}

export interface RefusedEvent extends Actor {
  readonly event: "refused";
  readonly what: Cause;
  readonly detail: string;
  /** The issuer names its route, and the gateway the request. */
  readonly route?: string | undefined;
  readonly method?: string;
  readonly path?: string;
}

/** A service's request as rules saw it, and the status of its reply. */
export interface AllowedEvent extends Involved {
  readonly event: "allowed";
  readonly what: "request";
  readonly method: string;
  readonly path: string;
  /** Marks a tRPC batch with an ambiguous path, whose members have no lines of their own. */
  readonly batch?: true | undefined;
  readonly sla?: string | undefined;
  readonly status?: number | undefined;
}

interface Action extends Actor {
  /** The record, pair or token acted on. */
  readonly target?: string | undefined;
  readonly keyId?: string | undefined;
  readonly detail?: string | undefined;
  readonly ended: Ending | false;
}

export interface RevokedEvent extends Action {
  readonly event: "revoked";
  readonly ended: Ending;
  readonly what:
    | "token"
    | "token_by_id"
    | "pair"
    | "service"
    | "api_key"
    | "user"
    | "organization"
    | "everything";
}

export interface ChangedEvent extends Action {
  readonly event: "changed";
  readonly what:
    | `user_${"created" | "updated" | "deleted"}`
    | `role_${"created" | "replaced" | "deleted"}`
    | `api_key_${"created" | "updated" | "rotated"}`
    | `workload_${"created" | "replaced" | "deleted"}`
    | `provider_key_${"added" | "removed"}`
    | "password_reset"
    | "purge"
    | "keys_in_use"
    | "store_restored";
}

/** Ids and names only: no field ever holds a token, key or password. */
export type AuditEvent = IssuedEvent | RefusedEvent | AllowedEvent | RevokedEvent | ChangedEvent;

/** Where the runtime takes note of what happens. */
export interface Observer {
  audit(event: AuditEvent): void;
  /** Something that the operator must look into. */
  fault(error: unknown): void;
  /** Something that works, and that the operator should change. */
  warn(message: string): void;
  request?(route: string, status: number, elapsedMs: number): void;
  /** In the Prometheus text format. */
  metrics?(): Promise<string>;
}

const lineStart = rememberingLast((nowMs) => `{"time":"${new Date(nowMs).toISOString()}",`);

export function auditLine(event: AuditEvent, nowMs: number): string {
  return lineStart(nowMs) + printable(JSON.stringify(event)).slice(1);
}

/** Observers that are made for one request each must share their `faults`. */
export function consoleObserver(
  audits: boolean,
  clock: Clock,
  log: Pick<Console, "log" | "warn" | "error"> = console,
  faults: FaultFilter = new FaultFilter(clock),
): Observer {
  return {
    audit(event) {
      if (audits) log.log(auditLine(event, clock.now()));
    },
    warn: (message) => log.warn(`taper: warning: ${message}`),
    fault(error) {
      const line = faults.lineFor(explain(error));
      if (line !== undefined) log.error(`taper: ${line}`);
    },
  };
}
