import { type Cause, explain, type Involved } from "../support/errors.js";
import { rememberingLast } from "../support/memo.js";
import { printable } from "../support/text.js";

/** Ids and names only: no field ever holds a token, key or password. */
export interface AuditEvent extends Involved {
  readonly event: "issued" | "refused" | "revoked" | "changed" | "allowed";
  /** The kind of token issued, the cause of a refusal, or what was revoked or changed. */
  readonly what: Cause | (string & {});
  readonly address?: string | undefined;
  /** The user, key, pair or token acted on. */
  readonly target?: string | undefined;
  readonly keyId?: string | undefined;
  readonly pairId?: string | undefined;
  readonly expiresAt?: number | undefined;
  readonly route?: string | undefined;
  readonly detail?: string | undefined;
  /** A service's request as rules saw it, and the status of its reply. */
  readonly method?: string | undefined;
  readonly path?: string | undefined;
  readonly sla?: string | undefined;
  readonly status?: number | undefined;
}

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

export function consoleObserver(
  audits: boolean,
  clock: { now(): number },
  log: Pick<Console, "log" | "warn" | "error"> = console,
): Observer {
  return {
    audit(event) {
      if (audits) log.log(auditLine(event, clock.now()));
    },
    warn: (message) => log.warn(`taper: warning: ${message}`),
    fault: (error) => log.error(`taper: ${printable(explain(error))}`),
  };
}
