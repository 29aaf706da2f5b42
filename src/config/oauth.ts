// Access tokens for XOAUTH2, from a refresh token (RFC 6749 section 6).
import { join } from "node:path";
import fs from "fs-extra";
import { milliseconds, SECOND } from "../core/clock.js";
import { ignoring, replaceFile } from "../core/durable.js";
import { messageOf } from "../core/errors.js";
import { sha256 } from "../core/ids.js";
import { isObject } from "../core/json.js";
import type { Config } from "./config.js";
import type { OAuthSettings } from "./relay.js";
import { ServerFault } from "./servers.js";

const EARLY_RENEWAL_MS = 60 * SECOND;

/** The function gives a valid token. `renew` says that the server has refused the last one. */
export function createTokenSource({ home, settings, secrets }: Config, oauth: OAuthSettings) {
  // Microsoft answers with a new refresh token, and lets the configured one lapse in time.
  const rotatedFile = join(home.data, `oauth-${sha256(oauth.refreshToken).slice(0, 16)}`);
  let current: { token: string; until: number } | undefined;
  let refreshing: Promise<string> | undefined;

  async function refresh(): Promise<string> {
    const refreshToken = (await fs.readFile(rotatedFile, "utf8").catch(ignoring("ENOENT"))) ?? oauth.refreshToken;
    secrets.add("MAILROOM_OAUTH_REFRESH_TOKEN", refreshToken);
    const form = new URLSearchParams({
      grant_type: "refresh_token",
      refresh_token: refreshToken,
      client_id: oauth.clientId,
    });
    if (oauth.clientSecret) form.set("client_secret", oauth.clientSecret);
    const signal = AbortSignal.timeout(milliseconds(settings.smtp_timeout_seconds));
    const response = await fetch(oauth.tokenUrl, { method: "POST", body: form, redirect: "error", signal }).catch(
      (error) => {
        throw new ServerFault(
          "connection",
          `The OAuth token endpoint cannot be reached (${messageOf(error.cause ?? error)}).`,
        );
      },
    );
    const parsed: unknown = await response.json().catch(() => undefined);
    const body = isObject(parsed) ? parsed : {};
    if (!response.ok || typeof body.access_token !== "string") {
      const said = [response.status, body.error, body.error_description].filter(Boolean).join(" ");
      if (response.status >= 500) throw new ServerFault("connection", `The OAuth token endpoint is failing (${said}).`);
      throw new ServerFault(
        "login",
        `The OAuth token endpoint refused the login (${said}). Authorize again, and set the new MAILROOM_OAUTH_REFRESH_TOKEN.`,
      );
    }
    secrets.add("an OAuth access token", body.access_token);
    if (typeof body.refresh_token === "string" && body.refresh_token !== refreshToken) {
      secrets.add("MAILROOM_OAUTH_REFRESH_TOKEN", body.refresh_token);
      await replaceFile(rotatedFile, body.refresh_token, { mode: 0o600 });
    }
    current = {
      token: body.access_token,
      until: Date.now() + Number(body.expires_in ?? 3600) * SECOND - EARLY_RENEWAL_MS,
    };
    return current.token;
  }

  return async (renew: boolean): Promise<string> => {
    if (current && !renew && Date.now() < current.until) return current.token;
    refreshing ??= refresh().finally(() => {
      refreshing = undefined;
    });
    return refreshing;
  };
}
