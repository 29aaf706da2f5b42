// The settings of the sources that mail is received from.
import { list } from "./fields.js";

export const RECEIVING_SETTINGS = {
  trusted_authserv_ids: list(
    [],
    "Providers whose topmost `Authentication-Results` is believed, such as `mx.google.com`.",
  ),
};

export const RECEIVING_SECRETS = [] as const;
