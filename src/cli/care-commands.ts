// Declares the commands that set a home up, diagnose it and keep it.
import type { AddCommand } from "./main.js";

export function addCareCommands(_add: AddCommand): void {}
