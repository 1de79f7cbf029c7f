// `taper auth`: a login that later commands find by themselves.

import type { Command } from "commander";
import { parseUserName } from "../../access/names.js";
import type { TaperClient } from "../../client/index.js";
import { notice } from "../../runtime/node/observing/log.js";
import { baseUrl } from "../../settings/values.js";
import { explain, invalid, withErrorPrefix } from "../../support/errors.js";
import { quote } from "../../support/text.js";
import { hasStatus, isStoreless } from "../../tools/refusals.js";
import {
  anonymous,
  type ConnectionOptions,
  caCertOf,
  connect,
  credentialVariable,
  urlOf,
  withConnection,
  withServer,
} from "../connection/connection.js";
import { noteIfCut } from "../cut-lifetime.js";
import { promptVisibly } from "../input.js";
import { filled, type NarrowingOptions, narrowingOf, qualified, withNarrowing } from "../options.js";
import { show, showing, table } from "../output/output.js";
import { loginCommand, shellWord } from "../saved/advice.js";
import { saveGateway } from "../saved/gateways.js";
import {
  changeLogins,
  loginsFile,
  prepareToSave,
  readLogins,
  type SavedLogin,
  savedLoginFor,
} from "../saved/logins.js";
import { type SignInOptions, signIn, withSignIn } from "../sign-in/sign-in.js";

const COLUMNS = {
  CURRENT: "current",
  SERVER: "url",
  USER: "subject",
  MANAGE: "manage",
  EXPIRES: "expiresAtTime",
  STATE: "state",
};

type AuthLoginOptions = ConnectionOptions & NarrowingOptions & SignInOptions & { readonly gateway?: string };
type Shown = Omit<SavedLogin, "token">;

function withoutToken({ token: _, ...shown }: SavedLogin): Shown {
  return shown;
}

function hasExpired({ expiresAtTime }: SavedLogin): boolean {
  return Date.parse(expiresAtTime) <= Date.now();
}

/** TAPER_API_KEY is not sent, since it may be meant for another server. */
function clientOf({ url, token, caCert }: SavedLogin, options: ConnectionOptions): TaperClient {
  return anonymous({ caCert, ...options, url }, { token, apiKey: undefined });
}

function warnIfOverridden(url: string | undefined): void {
  const variable = credentialVariable();
  if (variable) notice(`${variable} is set, and commands use it in place of a saved login`);
  if (process.env.TAPER_URL && url !== undefined && urlOf({}) !== url)
    notice("TAPER_URL is set, and commands use it in place of the current server");
}

/** The user to log in as: from `--user`, the earlier login or a prompt. Undefined if the environment has credentials. */
async function userOf(
  { user }: ConnectionOptions,
  earlier: SavedLogin | undefined,
): Promise<string | undefined> {
  if (user !== undefined || credentialVariable()) return user;
  if (earlier && parseUserName(earlier.subject)) return earlier.subject;
  if (!process.stdin.isTTY) throw invalid("say who logs in, with -u <org>/<user> or TAPER_USER");
  return qualified(await promptVisibly("User (<org>/<user>)"));
}

/** The identity provider to sign in with, if any. With no credentials given, it is that of the earlier login. */
function providerOf(options: AuthLoginOptions, earlier: SavedLogin | undefined): string | undefined {
  const hasOthers = options.user !== undefined || credentialVariable() !== undefined;
  const provider = options.provider ?? (hasOthers ? undefined : earlier?.provider);
  if (provider === undefined && (options.device || options.browser === false))
    throw invalid("--device and --no-browser need --provider");
  return provider;
}

async function logIn(options: AuthLoginOptions): Promise<Shown> {
  const url = urlOf(options);
  const earlier = savedLoginFor(url);
  const caCert = caCertOf(options) ?? earlier?.caCert;
  const gateway = options.gateway && withErrorPrefix("--gateway", () => baseUrl(options.gateway ?? ""));
  prepareToSave();
  const provider = providerOf(options, earlier);
  const server = { ...options, url, caCert };
  const asked = { ...narrowingOf(options), manage: options.manage ?? false };
  const client = provider
    ? anonymous(server)
    : await connect({ ...server, user: await userOf(options, earlier) });
  const issued = await (provider ? signIn(client, provider, asked, options) : client.login(asked));
  const { token, expiresAtTime } = noteIfCut(client, asked, issued);
  const { subject } = await (provider ? anonymous(server, { token }) : client).whoami();
  const login = { url, subject, token, expiresAtTime, manage: issued.manage !== false, caCert, provider };
  await changeLogins(({ logins }) => ({
    current: url,
    logins: [...logins.filter((other) => other.url !== url), login],
  }));
  if (gateway) await saveGateway(url, gateway);
  // The earlier token is left alive, since revoking it would end the jobs that were started with it.
  if (earlier && !hasExpired(earlier))
    notice(`the token that this replaces is not revoked, and expires at ${earlier.expiresAtTime}`);
  warnIfOverridden(url);
  return withoutToken(login);
}

function notLoggedIn(url: string | undefined): Error {
  if (url === undefined) return invalid("no login is saved; run: taper auth login");
  return invalid(`no login is saved for ${url}; run: taper auth login --url ${shellWord(url)}`);
}

async function status(options: ConnectionOptions): Promise<void> {
  const { current, logins } = readLogins();
  const asked = options.url === undefined ? undefined : urlOf(options);
  const chosen = logins.filter(({ url }) => url === (asked ?? url));
  if (chosen.length === 0) throw notLoggedIn(asked);
  const describe = async (login: SavedLogin): Promise<Shown & { current: boolean; state: string }> => {
    let state = "ok";
    try {
      await clientOf(login, options).whoami();
    } catch (error) {
      const isRefused = hasStatus(error, 401) || hasExpired(login);
      const again = `; to log in again, run: ${loginCommand(login)}`;
      notice(`${login.url}: ${explain(error)}${isRefused ? again : ""}`);
      state = isRefused ? "refused" : "unknown";
      if (login.url === (asked ?? current)) process.exitCode = 1;
    }
    return { ...withoutToken(login), current: login.url === current, state };
  };
  await show(
    options,
    async () => ({ file: loginsFile(), logins: await Promise.all(chosen.map(describe)) }),
    ({ file, logins: states }) => [
      ...table(
        states.map((row) => ({ ...row, current: row.current ? "*" : "", manage: row.manage ? "yes" : "no" })),
        COLUMNS,
      ),
      `saved in ${file}`,
    ],
  );
  warnIfOverridden(current);
}

/** `server` is a URL or its host. With none, it is the one server that is not the current one. */
async function switchTo(server: string | undefined): Promise<Shown> {
  const { current, logins } = readLogins();
  if (logins.length === 0) throw notLoggedIn(undefined);
  const isMeant = ({ url }: SavedLogin): boolean => {
    if (server === undefined) return url !== current;
    const { host, hostname } = new URL(url);
    return server.includes("://")
      ? url === urlOf({ url: server })
      : [host, hostname].includes(server.toLowerCase());
  };
  const [login, ...others] = logins.filter(isMeant);
  if (!login || others.length > 0) {
    const problem =
      server !== undefined && !login ? `no login is saved for ${quote(server)}` : "say which server";
    throw invalid(`${problem}; the saved ones are ${logins.map(({ url }) => url).join(", ")}`);
  }
  await changeLogins((saved) => ({ ...saved, current: login.url }));
  warnIfOverridden(login.url);
  return withoutToken(login);
}

async function logOut(
  options: ConnectionOptions & { revoke: boolean },
): Promise<Shown & { revoked: boolean }> {
  const url = urlOf(options);
  const login = savedLoginFor(url);
  if (!login) throw notLoggedIn(url);
  let revoked = options.revoke;
  try {
    if (options.revoke) await clientOf(login, options).revoke(login.token);
  } catch (cause) {
    if (isStoreless(cause))
      notice(`the token could not be revoked, and may work until ${login.expiresAtTime}: ${explain(cause)}`);
    // Forgetting a live token would leave nothing to revoke it with.
    else if (!hasExpired(login))
      throw new Error("the token could not be revoked, so it is kept; --no-revoke only forgets it", {
        cause,
      });
    revoked = false;
  }
  await changeLogins(({ current, logins }) => {
    // Another terminal may have saved a newer token meanwhile.
    const kept = logins.filter((other) => other.url !== url || other.token !== login.token);
    // No other server becomes the current one: the next command must not reach one that nobody chose.
    return { current: kept.find((other) => other.url === current)?.url, logins: kept };
  });
  return { ...withoutToken(login), revoked };
}

export function addAuthCommands(program: Command): void {
  const auth = program
    .command("auth")
    .description("save a login, so that later commands need no credentials");

  withNarrowing(withSignIn(withConnection(auth.command("login"))))
    .description("save a token for a server, and make that the current one; it manages only with --manage")
    .option("--gateway <url>", "save this gateway too, for `run --upstream` and `upstreams`", filled)
    .action(async (options: AuthLoginOptions) => {
      await show(
        options,
        () => logIn(options),
        ({ url, subject, expiresAtTime, manage }) => [
          `logged in to ${url} as ${subject} until ${expiresAtTime}`,
          ...(options.manage === undefined && !manage
            ? ["To manage users, keys and tokens too, add --manage."]
            : []),
        ],
      );
    });

  withServer(auth.command("status"))
    .description("try each saved login; exits 1 if the current one does not work")
    .action(status);

  auth
    .command("switch [server]")
    .description("make another saved server the current one, by its URL or host")
    .action(showing(switchTo, ({ url, subject }) => [`now using ${url} as ${subject}`]));

  withServer(auth.command("logout"))
    .description("revoke the saved token and its descendants, and forget it")
    .option("--no-revoke", "only forget it")
    .action(
      showing(logOut, ({ url, revoked }) => [
        `${revoked ? "revoked and forgot" : "forgot"} the token for ${url}`,
      ]),
    );

  for (const command of auth.commands) command.option("--json", "print JSON");
}
