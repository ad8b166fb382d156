# Systems in LaTeX, each with the model that it must import to. A language model wrote both, from the
# standard form of each system, in the habits of various authors, journals and web pages.
#   built_in   the name of that model, whose names lack the underscore before a number
#   model      or else its sections, without values
#   fill       formulas for what the LaTeX leaves open
#   says       parts of the comments

holling3_in_cases:
  built_in: holling3
  latex: |
    \begin{equation}\label{eq:model}
    \begin{cases}
    dX = \left[ rX\left(1-\frac{X}{K}\right) - \frac{cX^2Y_S}{d+X^2} - \frac{nX^2Y_I}{d+X^2}\right]dt
         + X(\sigma_{11}+\sigma_{12}X)dB_1(t), \\ % the prey; \frac{ is no trouble here
    dY_S = \left[\frac{hX^2Y_S}{d+X^2} - \frac{\beta Y_SY_I}{N} - \mu Y_S\right]dt + Y_S(\sigma_{21}+\sigma_{22}Y_S)dB_2(t),\\[2mm]
    dY_I = \left[\frac{kX^2Y_I}{d+X^2} + \frac{\beta Y_SY_I}{N} - (\mu+\delta)Y_I\right]dt + Y_I(\sigma_{31}+\sigma_{32}Y_I)dB_3(t),
    \end{cases}
    \end{equation}
    where $N = Y_S + Y_I$ is the number of predators, and $r = 0.5$.
holling3_from_an_equation_editor:
  built_in: holling3
  latex: |
    $$\left\{ {\matrix{ {{\rm{d}}X\left( t \right) = \left[ {rX\left( t \right)\left( {1 - {{X\left( t \right)} \over K}} \right) - {{{X^2}\left( t \right)\left( {c{Y_S} + n{Y_I}} \right)} \over {d + {X^2}\left( t \right)}}} \right]{\rm{d}}t + X\left( {{\sigma _{11}} + {\sigma _{12}}X} \right){\rm{d}}{B_1}\left( t \right),} \hfill \cr
    {{\rm{d}}{Y_S} = {Y_S}\left[ {{{h{X^2}} \over {d + {X^2}}} - {{\beta {Y_I}} \over {{Y_S} + {Y_I}}} - \mu } \right]{\rm{d}}t + \left( {{\sigma _{21}}{Y_S} + {\sigma _{22}}Y_S^2} \right){\rm{d}}{B_2}\left( t \right),} \hfill \cr
    {{\rm{d}}{Y_I} = {Y_I}\left[ {{{k{X^2}} \over {d + {X^2}}} + {{\beta {Y_S}} \over {{Y_S} + {Y_I}}} - \mu - \delta } \right]{\rm{d}}t + \left( {{\sigma _{31}}{Y_I} + {\sigma _{32}}Y_I^2} \right){\rm{d}}{B_3}\left( t \right).} \hfill \cr } } \right.$$
holling3_with_macros:
  built_in: holling3
  latex: |
    \documentclass{article}
    \newcommand{\diff}{\mathop{}\!\mathrm{d}}
    \newcommand*\noise[2][X]{#1(\sigma_{#2 1} + \sigma_{#2 2}#1)\diff W_#2}
    \def\be{\begin{eqnarray}} \def\ee{\end{eqnarray}}
    \begin{document}
    It costs \$5, or 10\% of $K$.
    \be
    \diff X &=& \{rX(1 - X/K) - H(X)(cY_S + nY_I)\}\diff t + \noise{1} \nonumber\\
    \diff Y_S &=& \Big(hH(X) - \beta\frac{Y_I}{Y_S+Y_I} - \mu\Big)Y_S\diff t + \noise[Y_S]{2} \\
    \diff Y_I &=& \Big(kH(X) + \beta\frac{Y_S}{Y_S+Y_I} - \\
              & & - \mu - \delta\Big)Y_I\diff t + \noise[Y_I]{3}
    \ee
    with \[ H(u) := \frac{u^2}{d + u^2}. \]
    \end{document}
    \[ dZ = Z dt \]
  says: [is read as one sign]

fear_cooperation_on_a_web_page:
  built_in: fear_cooperation
  latex: |
    <p>We study</p><span class="mathjax-tex">$$\begin{aligned} \textstyle\begin{cases} \mathrm{d}S(t)= \biggl[\frac{rS(t)}{1+K_{1}y(t)}-\mu S(t)-aS^{2}(t)-\frac{\beta S(t)I(t)}{1+K_{2}y(t)} \biggr]\,\mathrm{d}t+\sigma _{1}S(t)\,\mathrm{d}B_{1}(t), \\ \mathrm{d}I(t)= \biggl[\frac{\beta S(t)I(t)}{1+K_{2}y(t)}-\delta I(t)- \bigl(p+by(t) \bigr)I(t)y(t) \biggr]\,\mathrm{d}t\\ \hphantom{\mathrm{d}I(t)=}{}+\sigma _{2}I(t)\,\mathrm{d}B_{2}(t), \\ \mathrm{d}y(t)= \bigl[c \bigl(p+by(t) \bigr)I(t)y(t)-my(t) \bigr]\,\mathrm{d}t+\sigma _{3}y(t)\,\mathrm{d}B_{3}(t), \\ S(0)&gt;0,\quad t\geq 0. \end{cases} \end{aligned}$$</span>
  says: [c(...) is read as a product]
fear_cooperation_after_its_deterministic_form:
  built_in: fear_cooperation
  latex: |
    \begin{align}
    \dot S &= \frac{rS}{1+K_1y} - \mu S - aS^2 - \frac{\beta SI}{1+K_2y} \\
    \dot I &= \frac{\beta SI}{1+K_2y} - \delta I - (p+by)Iy \\
    \dot y &= c(p+by)Iy - my
    \end{align}
    With noise this becomes
    \begin{equation} \frac{dS}{S} = \Big(\frac r{1+K_1y} - \mu - aS - \frac{\beta I}{1+K_2y}\Big)dt + \sigma_1 dB_1 \end{equation}
    \begin{equation} \frac{dI}{I} = \Big(\frac{\beta S}{1+K_2y} - \delta - py - by^2\Big)dt + \sigma_2 dB_2 \end{equation}
    \begin{equation} dy/y = [cI(p+by) - m]dt + \sigma_3 dB_3 \tag{3} \end{equation}
  says: [which starts on line 7]
fear_cooperation_with_white_noise:
  built_in: fear_cooperation
  latex: |
    \[ \left\{\begin{array}{rcl}
    \displaystyle\frac{dS}{dt} &=& \dfrac{rS}{1+K_1 y} - \mu S - a S^2 - \dfrac{\beta S I}{1+K_2 y} + \sigma_1 S \dot{B}_1(t) \\
    \displaystyle\frac{d}{dt}I(t) &=& \dfrac{\beta S I}{1+K_2 y} - (\delta - \sigma_2\xi_2(t)) I - (p+by) I y \\
    y'(t) &=& c\cdot(p+by) I y - m y + \sigma_3 y \frac{dB_3}{dt}
    \end{array}\right. \]
  says: [xi_2(t) is read as white noise, Ito's sense]

ratio_dependent_broken_over_rows:
  built_in: ratio_dependent
  latex: |
    \begin{equation*}\left\{\begin{aligned}
    {\rm d}S ={}& \left[ rS\left(1-\frac Sk\right) - \frac{\alpha SP}{mP+S+I} \right. \\
       &\quad \left. {} - bSI \right]{\rm d}t + \sigma_1 S\,{\rm d}B_1, \\
    {\rm d}I ={}& \left\{ bSI - d_1I \vphantom{\frac ab} \right. \\ & \left. - \frac{\beta IP}{mP+S+I} \right\}{\rm d}t + \sigma_2 I\,{\rm d}B_2, \\
    {\rm d}P ={}& \left[ \frac{c(\alpha S+\beta I)}{mP+S+I} - d_2 \right] \\ &\times P\,{\rm d}t + \sigma_3 P\,{\rm d}B_3.
    \end{aligned}\right.\end{equation*}
ratio_dependent_with_time_as_a_subscript:
  built_in: ratio_dependent
  latex: |
    \begin{gather}
    dS_t = (rS_t(1 - S_t/k) - \alpha S_tP_t/Q_t - bS_tI_t)\,dt + \sigma_1S_t\,dW^1_t \\
    dI_t = (bS_tI_t - d_1I_t - \beta I_tP_t/Q_t)\,dt + \sigma_2I_t\,dW_t^{(2)} \\
    dP_t = (c(\alpha S_t + \beta I_t)P_t/Q_t - d_2P_t)\,dt + \sigma_3P_t\,dW_{3,t}, \qquad Q_t = mP_t + S_t + I_t
    \end{gather}
ratio_dependent_pasted_bare:
  built_in: ratio_dependent
  latex: |
    dS = [rS(1 − S/k) − αSP/(mP + S + I) − bSI]dt + σ₁S dB₁
    dI = [bSI − d₁I − βIP/(mP + S + I)]dt
         + σ₂I dB₂
    dP = [c(αS + βI)P/(mP + S + I) − d₂P]dt + σ₃·P dB3

leslie_gower_with_a_function:
  built_in: leslie_gower
  latex: |
    \begin{subequations}\begin{alignat}{2}
    \text{d}x &= \left[x(a_1-b_1x) - \frac{ax(S+I)}{b+S+I+x}\right]\text{d}t + \sigma_1x\text{d}w_1, &\quad& \text{(prey)}\\
    \text{d}S &= \left[S\left\{a_2 - \left(\frac1{c+x}+h\right)(S+I)\right\} - f(S,I) + \gamma I\right]\text{d}t + \sigma_2S\text{d}w_2,\\
    \text{d}I &= [f(S,I) - \alpha I]\text{d}t + \sigma_3I\text{d}w_3,
    \end{alignat}\end{subequations}
    where \(f(S,I) = \tfrac{\beta SI}{S+I+k}\).
  says: [the noise w_1 is read as a Brownian motion]
leslie_gower_in_wiki_markup:
  built_in: leslie_gower
  latex: |
    :<math>{\displaystyle \operatorname {d} \!x=\left(a_{1}x-b_{1}x^{2}-{\frac {axN}{b+N+x}}\right)dt+\sigma _{1}x\,dB_{1}}</math>
    :<math>dS=\left(a_{2}S-{\frac {SN}{c+x}}-hSN-{\frac {\beta SI}{N+k}}+\gamma I\right)dt+\sigma _{2}S\,dB_{2}</math>
    :<math>dI=\left({\frac {\beta S}{N+k}}-\alpha \right)I\,dt+\sigma _{3}I\,dB_{3},\qquad N(t)=S(t)+I(t)</math>
leslie_gower_set_upright:
  built_in: leslie_gower
  latex: |
    \begin{numcases}{}
    \mathrm{dx} = x\big(a_1 - b_1 x - a\tfrac{S+I}{b+S+I+x}\big)\mathrm{dt} + \sigma_1 x\,\mathrm{dB}_1 \\
    \mathrm{dS} = \big(S\lbrack a_2 - ((c+x)^{-1} + h)(S+I)\rbrack - \underbrace{\beta\,\mathrm{SI}/(S+I+k)}_{\text{infection}} + \gamma I\big)\mathrm{dt} + \sigma_2 S\,\mathrm{dB}_2 \\
    \mathrm{dI} = \big(\beta\,\mathrm{SI}/(S+I+k) - \alpha I\big)\mathrm{dt} + {\color{red}\sigma_3 I}\,\mathrm{dB}_3
    \end{numcases}
  says: [SI is read as a product]

sis_of_gray_and_others:
  latex: |
    $$ dI(t) = I(t)\Big( [\beta N - \mu - \gamma - \beta I(t)]dt + \sigma (N - I(t)) dB(t) \Big) $$
  model:
    equations: {dI: I*(beta*(N - I) - mu - gamma)*dt + sigma*I*(N - I)*dB}
hiv_of_dalal_greenhalgh_and_mao:
  latex: |
    \begin{align}
      dx_1(t) &= \left( \lambda - \delta x_1(t) - (1 - \gamma) \beta x_1(t) x_3(t) \right)dt - \sigma_1 x_1(t) dB_1(t), \notag \\
      dx_2(t) &= \left( (1-\gamma) \beta x_1(t) x_3(t) - a x_2(t) \right)dt - \sigma_1 x_2(t) dB_1(t), \\
      dx_3(t) & = \left( (1 - \eta) N a x_2(t) - ux_3(t) - (1 - \gamma) \beta x_1(t) x_3(t) \right)dt - \sigma_2 x_3(t) dB_2(t).
    \end{align}
  model:
    equations:
      dx_1: (lambda - delta*x_1 - (1 - gamma)*beta*x_1*x_3)*dt - sigma_1*x_1*dB1
      dx_2: ((1 - gamma)*beta*x_1*x_3 - a*x_2)*dt - sigma_1*x_2*dB1
      dx_3: ((1 - eta)*N*a*x_2 - u*x_3 - (1 - gamma)*beta*x_1*x_3)*dt - sigma_2*x_3*dB2
sir_with_the_death_rate_d:
  latex: |
    \[\begin{cases} dS = (\Lambda - \beta S f(I) - dS)dt - \sigma S f(I) dB, \\
    dI = (\beta S f(I) - (d + \varepsilon + r)I)dt + \sigma S f(I) dB, \\ dR = (rI - dR)dt. \end{cases}\]
  fill: {f(u): u/(1 + u)}
  model:
    equations:
      dS: (Lambda - beta*S*I/(1 + I) - d*S)*dt - sigma*S*I/(1 + I)*dB
      dI: (beta*S*I/(1 + I) - (d + varepsilon + r)*I)*dt + sigma*S*I/(1 + I)*dB
      dR: (r*I - d*R)*dt
  says: [dS is read as the parameter d times S, f(I) is read as a function]
cholera_with_a_class_called_B:
  latex: |
    \begin{align*}
    dS &= \Big[\pi - \frac{aBS}{K+B} - dS\Big]dt + \sigma_1 S d\mathcal{B}_1 \\
    dI &= \Big[\frac{aBS}{K+B} - (r+d)I\Big]dt + \sigma_2 I d\mathcal{B}_2 \\
    dB &= [eI - dB]dt + \sigma_3 B d\mathcal{B}_3
    \end{align*}
  model:
    equations:
      dS: (pi_ - a*B*S/(K + B) - d*S)*dt + sigma_1*S*dW1
      dI: (a*B*S/(K + B) - (r + d)*I)*dt + sigma_2*I*dW2
      dB: (e*I - d*B)*dt + sigma_3*B*dW3
  says: [is read as a parameter]
chemostat_of_imhof_and_walcher:
  latex: |
    \begin{eqnarray*}
    dX_0 & = & \left( r - \delta X_0 - a(X_0, X_1) \right) dt + \sigma_0 X_0 \, dW_0(t) \\
    dX_1 & = & \left( a(X_0, X_1) - \delta X_1 \right) dt + \sigma_1 X_1 \, dW_1(t)
    \end{eqnarray*}
  fill: {"a(u, v)": u*v/(1 + u)}
  model:
    equations:
      dX_0: (r - delta*X_0 - X_0*X_1/(1 + X_0))*dt + sigma_0*X_0*dW0
      dX_1: (X_0*X_1/(1 + X_0) - delta*X_1)*dt + sigma_1*X_1*dW1
prey_and_predator_of_rudnicki:
  latex: |
    \[ dX^1_t = (\alpha X^1_t - \beta X^1_t X^2_t - \mu (X^1_t)^2)\,dt + \sigma X^1_t\,dW_t, \quad
       dX^2_t = (-\gamma + \delta X^1_t - \nu X^2_t)X^2_t\,dt + \rho X^2_t\,dW_t \]
  model:
    equations:
      dX_1: (alpha - beta*X_2 - mu*X_1)*X_1*dt + sigma*X_1*dW
      dX_2: (-gamma + delta*X_1 - nu*X_2)*X_2*dt + rho*X_2*dW
  says: [are read as labels]
nicholsons_blowflies:
  latex: |
    \[ \mathrm{d}N(t) = \left[ pN(t-\tau)e^{-aN(t-\tau)} - \delta N(t) \right]\mathrm{d}t + \sigma N(t)\,\mathrm{d}B(t),
       \qquad N(\theta) = \varphi(\theta), \quad \theta \in [-\tau, 0] \]
  model:
    equations: {dN: (p*N(t - tau)*exp(-a*N(t - tau)) - delta*N)*dt + sigma*N*dB}
competition_with_jumps_of_bao_and_others:
  latex: |
    \begin{equation}\begin{split}
    dx(t) = x(t^-)\Big[(a_1 - b_{11}x(t) - b_{12}y(t))dt + \sigma_1 dW(t) \\ + \int_{\mathbb{Y}}\gamma_1(u)\tilde{N}(dt,du)\Big], \\
    dy(t) = y(t-)\Big[(a_2 - b_{21}x(t) - b_{22}y(t))dt + \int_{\mathbb Y} u\,\widetilde N(\mathrm{d}t, \mathrm{d}u)\Big].
    \end{split}\end{equation}
  fill: {gamma_1(u): u^2, rate: 2, u: "uniform(0, 1)"}
  model:
    jumps: {dN: {rate: 2, compensated: true, marks: {u: "uniform(0, 1)"}}}
    equations:
      dx: x*(a_1 - b_11*x - b_12*y)*dt + sigma_1*x*dW + u^2*x*dN
      dy: y*(a_2 - b_21*x - b_22*y)*dt + u*y*dN
sis_with_markov_switching:
  latex: |
    \[ \frac{dI(t)}{dt} = I(t)\left[\alpha(r(t)) - \beta(r(t))I(t)\right] \]
  fill: {generator: [[-1, 1], [2, -2]], alpha: [1, 2], beta: [3, 4]}
  model:
    regimes: {generator: [[-1, 1], [2, -2]], values: {alpha: [1, 2], beta: [3, 4]}}
    equations: {dI: I*(alpha - beta*I)*dt}
  says: [r(t) is read as a Markov chain]
demographic_sir_of_allen:
  latex: |
    \begin{align}
    \frac{dS}{dt} &= -\frac{\beta}{N}SI - \sqrt{\beta SI/N}\frac{dW_1}{dt} \\
    \frac{dI}{dt} &= \frac{\beta}{N}SI - \gamma I + \sqrt{\beta SI/N}\,dW_1/dt - \sqrt{\gamma I}\,\frac{dW_2(t)}{dt}
    \end{align}
  model:
    equations:
      dS: -beta*S*I/N*dt - sqrt(beta*S*I/N)*dW1
      dI: (beta*S*I/N - gamma*I)*dt + sqrt(beta*S*I/N)*dW1 - sqrt(gamma*I)*dW2
sis_with_a_log_ornstein_uhlenbeck_rate:
  latex: |
    The contact rate follows
    \[ d\ln\beta(t) = \theta(\ln\bar\beta - \ln\beta(t))dt + \xi dB(t), \]
    and so, as $R_0 = \bar\beta/\gamma$, \[ R_0 > 1 \] gives
    \[ dI = [\beta(t)(1 - I)I - \gamma I]dt. \]
  model:
    equations:
      dln(beta): theta*log(beta_bar/beta)*dt + xi*dB
      dI: (beta*(1 - I) - gamma)*I*dt
seasonal_logistic_with_a_driver:
  latex: |
    \begin{align}
    dx &= x\left(r_0(1 + \epsilon\sin\omega t) + z - \frac{x^\theta}{K(t)}\right)dt + \sigma x\circ dB_1 \\
    dz &= -\alpha z\,dt + \sqrt{2\alpha}\,dB_2, \qquad K(t) = 2 + \cos^2(2\pi(t - \phi))
    \end{align}
  model:
    variables: {z: 1}
    equations:
      dx: x*(r_0*(1 + epsilon*sin(omega*t)) + z - x^theta/(2 + cos(2*pi*(t - phi))^2) + sigma^2/2)*dt + sigma*x*dB1
      dz: -alpha*z*dt + sqrt(2*alpha)*dB2
  says: [is read as one sin]
ivlev_predator_with_a_fast_prey:
  latex: |
    \begin{align}
    \varepsilon\frac{du}{dt} &= u(1-u) - v(1 - \mathrm{e}^{-\gamma u}) \\
    \frac{1}{v}\frac{dv}{dt} &= \beta^{*}\bigl(1 - \exp\{-\gamma u\}\bigr) - \min\{m, |u - v|\} + \sigma\dot W
    \end{align}
  model:
    equations:
      du: (u*(1 - u) - v*(1 - exp(-gamma*u)))/varepsilon*dt
      dv: v*(beta_star*(1 - exp(-gamma*u)) - min(m, abs(u - v)))*dt + sigma*v*dW
