// The Worker that wrangler.toml deploys. Settings are its TAPER_* variables and secrets; the store is `DB`.

import type { ExecutionContext } from "hono";
import { toResponse } from "../../contract/reply.js";
import { taperErrors } from "../../http/errors.js";
import type { TaperApp } from "../../http/mountable.js";
import { SETTING_NAMES } from "../../settings/definitions.js";
import { fromEnvironment, readSetting, snapshotOf } from "../../settings/load.js";
import { strayVariables } from "../../settings/near-misses.js";
import type { D1Binding } from "../../store/d1.js";
import { explain, TaperError } from "../../support/errors.js";
import { printable } from "../../support/text.js";
import { assembleApp } from "./app.js";
import { type Invocation, type Log, withLog } from "./log.js";
import { overBinding } from "./service-binding.js";

export { TaperLog } from "./log.js";

type Environment = Readonly<Record<string, unknown>> & { readonly DB?: D1Binding };

/** The app is kept and not its promise, which would never settle if its request were cancelled (see single-flight.ts). */
let app: TaperApp | undefined;

async function appFor(environment: Environment, log: Log): Promise<TaperApp> {
  if (app) return app;
  for (const warning of strayVariables(Object.keys(environment))) log.warn(`taper: warning: ${warning}`);
  const source = fromEnvironment(environment);
  const location = readSetting("store", [source]) ?? "d1";
  const options = snapshotOf(source);
  const created = await assembleApp(
    { ...options, store: location === "d1" ? environment.DB : location },
    log,
  );
  app ??= created;
  return app;
}

/** Callers are strangers, so they learn the setting's name and the log has the rest. */
function cannotStart(error: unknown, log: Log): Response {
  log.error(`taper: ${printable(explain(error))}`);
  const setting = SETTING_NAMES.find((name) => explain(error).startsWith(`${name}:`));
  const detail = `Taper cannot start${setting ? `: the setting ${setting} is wrong` : ""}; its log has the cause`;
  return toResponse(taperErrors.render(new TaperError("unavailable", detail), ""));
}

async function serve(
  request: Request,
  environment: Environment,
  invocation?: ExecutionContext & Invocation,
): Promise<Response> {
  const ready =
    app ??
    (await withLog(request.url, invocation, (log) =>
      appFor(environment, log).catch((error) => cannotStart(error, log)),
    ));
  return ready instanceof Response ? ready : ready.fetch(request, environment, invocation);
}

/** The entry point for a service binding whose Worker may speak for its clients. */
export const TaperBinding: { fetch: typeof serve } = {
  fetch: (request, environment, invocation) => serve(overBinding(request), environment, invocation),
};

export default {
  fetch: serve,

  async scheduled(_: unknown, environment: Environment): Promise<void> {
    await (await appFor(environment, console)).sweep();
  },
};
