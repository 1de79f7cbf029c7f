import { consoleObserver, type Observer } from "../../contract/audit.js";
import type { Issuer } from "../../issuer/issuer.js";
import type { Settings } from "../../settings/definitions.js";
import { fromOptions, loadSettings, type SettingOptions } from "../../settings/load.js";
import type { D1Binding } from "../../store/d1.js";
import type { Clock } from "../../support/clock.js";
import { invalid } from "../../support/errors.js";
import type { Mode } from "../guard.js";
import type { Common, CommonOptions, ModeOptions } from "../options.js";
import { localChecker } from "./checker.js";

/** Takes the issuer's settings by name. Whoever holds the key can also issue tokens. */
export type LocalOptions = CommonOptions &
  Omit<SettingOptions, "store" | keyof CommonOptions> &
  (
    | { readonly store: string | D1Binding }
    | { /** Accept that a revoked token works here until it expires. */ readonly revocation: false }
  );

export type OpenIssuer = (
  settings: Settings,
  store: string | D1Binding | undefined,
  clock: Clock,
  observer: Observer,
) => Promise<{ issuer: Issuer; close(): Promise<void> }>;

export async function localMode(
  { clock, checkpoint }: Common,
  options: ModeOptions<LocalOptions>,
  openIssuer: OpenIssuer,
): Promise<Mode> {
  const { store, revocation, ...rest } = { store: undefined, revocation: true, ...options };
  // Each token says for itself whether it needs a key, so a guard need not know the issuer's mode.
  const settings = loadSettings(fromOptions({ requireApiKey: "NO", auditLog: "off", ...rest }));
  const location = store === "none" ? undefined : (store ?? undefined);
  if (!settings.secretKey && !settings.secretPassword)
    throw invalid("a guard needs url, secretKey or secretPassword");
  if (location === undefined && revocation !== false) {
    throw invalid("a local guard needs the store to see revocations; to do without, pass revocation: false");
  }
  const { issuer, close } = await openIssuer(
    settings,
    location,
    clock,
    consoleObserver(settings.auditLog !== "off", clock),
  );
  return { check: localChecker(issuer, checkpoint), close };
}
