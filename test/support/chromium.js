import { chromium } from 'playwright-core';
import { pathOf } from './programs.js';

export function startChromium() {
  return chromium.launch({ executablePath: pathOf('chromium'), args: ['--disable-gpu', '--disable-quic'] });
}
