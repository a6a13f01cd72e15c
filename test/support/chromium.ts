import { execSync } from 'node:child_process';
import { chromium } from 'playwright-core';

/** Chromium from the PATH, or from CHROMIUM. */
export function launchChromium() {
  const executablePath = process.env.CHROMIUM ?? execSync('command -v chromium', { encoding: 'utf8' }).trim();
  return chromium.launch({ executablePath, args: ['--disable-quic', '--disable-gpu'] });
}
