import type { Grant } from "../../access/grant.js";

/** An instance's view of the revoked set. Its answers throw when the view is too old to trust. */
export interface Revocations {
  /**
   * Changes when the store may have been restored. Nothing revokes a record that a restore removes, so whoever caches
   * records must drop those of an earlier epoch.
   */
  readonly epoch?: number;
  /** The age of a view that is kept in memory. */
  readonly stalenessMs?: number;
  /** Whether a check may cost a query. */
  readonly readsStore?: boolean;
  /** Whether any of the grant's `revocationIdsOf` is revoked. */
  isRevoked(grant: Grant): boolean | Promise<boolean>;
  /** For what is not a grant. A group's id counts only if it was revoked after `generation`. */
  anyRevoked(ids: readonly string[], generation?: number): boolean | Promise<boolean>;
  /** Resolves once the view holds every revocation committed before the call. */
  catchUp(): Promise<void>;
  /** Throws when checks would. */
  assertReady(): void | Promise<void>;
}
