// Many customers, or tenants, share one platform and its signing key. A workload must say which of them it means.

import { type ClaimValue, stepsTo, type WantedClaims } from "./claims.js";

/** A claim that says whose job a token is for: its name, with the form of its text if only a part names the tenant. */
export type TenantClaim = string | { readonly claim: string; readonly form: string };

/** A form has the tenant at a fixed distance from one end, so that nothing a stranger writes can stand in for it. */
export const TENANT_FORM = /^([^*{}]*\{tenant\}[^*{}]+\*|\*[^*{}]+\{tenant\}[^*{}]*)$/;

export function claimNameOf(tenantClaim: TenantClaim): string {
  return typeof tenantClaim === "string" ? tenantClaim : tenantClaim.claim;
}

function isOneValue(value: ClaimValue): boolean {
  return value !== "" && !String(value).includes("*");
}

/** Whether `pattern` spells out the tenant, and the text of `form` on both sides of it. */
function spellsTenant(pattern: string, form: string): boolean {
  const [before = "", after = ""] = form.replace("*", "").split("{tenant}");
  const parts = pattern.split("*");
  if (form.endsWith("*")) {
    const start = parts[0] ?? "";
    return start.startsWith(before) && start.includes(after, before.length + 1);
  }
  const end = parts.at(-1) ?? "";
  return end.endsWith(after) && end.slice(0, -after.length - 1).includes(before);
}

function isSameClaim(one: string, other: string): boolean {
  return JSON.stringify(stepsTo(one)) === JSON.stringify(stepsTo(other));
}

/** Whether `wanted` has one of `tenantClaims`, and each of its alternatives belongs to a single tenant. */
export function fixesTenant(wanted: WantedClaims, tenantClaims: readonly TenantClaim[]): boolean {
  return Object.entries(wanted).some(([name, values]) => {
    const known = tenantClaims.filter((candidate) => isSameClaim(claimNameOf(candidate), name));
    const forms = known.flatMap((candidate) => (typeof candidate === "string" ? [] : [candidate.form]));
    const fixes = (value: ClaimValue): boolean =>
      isOneValue(value) || forms.some((form) => spellsTenant(String(value), form));
    return known.length > 0 && [values].flat().every(fixes);
  });
}

/** For a provider whose tenant claims are unknown: whether any claim but `iss` and `aud` is wanted without a `*`. */
export function fixesSomeClaim(wanted: WantedClaims): boolean {
  const candidates = Object.keys(wanted).filter((name) => !["iss", "aud"].includes(stepsTo(name)[0] ?? ""));
  return fixesTenant(wanted, candidates);
}
